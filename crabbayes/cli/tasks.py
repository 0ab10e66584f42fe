"""The commands in `--help`, by the task that they serve, each with a line that fits."""

TASKS: dict[str, dict[str, str]] = {
    "Set up a model": {
        "new": "Write a small model with made-up data, to start from.",
        "list": "List the bundled models and their scenarios.",
        "check": "Review a model, and say what next year's update needs.",
        "convert": "Write any model as model.toml and CSV tables.",
        "verify": "Set our numbers beside those of a GMACS run.",
        "index": "Make an index from hauls or pot lifts.",
    },
    "Fit it and give advice": {
        "run": "Sample the posterior, and write the advice and a report.",
        "advise": "Give advice for another P* or buffer, or sum areas.",
        "report": "Write a run's report again, with its saved studies.",
        "fit": "Find the mode, with standard errors.",
        "evaluate": "Evaluate a model at given values.",
    },
    "Bring it to the Plan Team": {
        "bridge": "Show the steps from one model's advice to another's.",
        "fallback": "Give Tier 4 advice from one survey.",
        "compare": "Compare runs in one report, with their ensemble.",
        "sensitivity": "Show how the OFL depends on priors and settings.",
    },
    "Test it": {
        "residuals": "Give residuals and predictive checks.",
        "retro": "Refit without the last years, and give Mohn's rho.",
        "hindcast": "Score forecasts, and estimate the extra error.",
        "profile": "Profile a parameter, the last MMB or the OFL.",
        "jitter": "Look for other modes from scattered starts.",
        "francis": "Reweight the size compositions.",
        "prior-predictive": "Show what the priors alone say of MMB and the OFL.",
        "self-test": "See whether the mode is recovered from simulated data.",
        "calibrate": "See whether intervals hold the truths of simulated data.",
    },
    "Look ahead": {
        "project": "Project MMB and catch under harvest strategies.",
        "decide": "Tabulate the risk of each catch.",
        "rebuild": "Find when each strategy rebuilds the stock.",
        "tac": "Give the state's TAC, and its risk of exceeding the ABC.",
        "dynamic-b0": "Show MMB as it would have been without fishing.",
        "per-recruit": "Show yield and spawning biomass per recruit against F.",
        "breakpoints": "Look for a break in productivity.",
        "recruitment-years": "Choose B35%'s years by how well recruitment is known.",
    },
}
