"""Prior sensitivity, model checks and the other studies that reviewers ask for."""
