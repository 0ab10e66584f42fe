"""Later years: projections, rebuilding, the TAC, productivity and its breakpoints."""
