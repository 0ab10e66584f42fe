"""How the advice moves as each prior or source of data is raised to a power near 1."""

import numpy as np
from arviz_stats.base import array_stats
from xarray import DataTree

from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.inference.stocks.changes import by_element, changes_of
from crabbayes.stock.base import Array
from crabbayes.studies.workers.jobs import is_deviations
from crabbayes.table import Table

# ArviZ's powers and threshold.
POWERS, THRESHOLD = (0.99, 1.01), 0.05
LEAST_DRAWS, BATCHES = 100, 20
CONFLICT, PRIOR_DECIDES = "prior-data conflict", "the prior decides"
COLUMNS = ["kind", "ofl", "mmb", "status", "ofl_shift", "ofl_shift_se", "diagnosis"]
JOINED = " + "
ALL_PRIORS, ALL_DATA = "all priors", "all data"


class _Scaled:
    """The weights that scale one term of the log density down and up."""

    def __init__(self, term: Array) -> None:
        self.term, self.weights = term, []
        for power in POWERS:
            try:
                logs = array_stats.power_scale_lw(term, alpha=power)
            except ValueError:
                # The largest weights are all equal, so there is no tail to smooth.
                logs = (power - 1) * term
            self.weights.append(np.exp(logs - logs.max()))

    def sensitivity(self, values: Array) -> float:
        if not np.ptp(values):
            return 0.0
        lower, upper = (one[None] for one in self.weights)
        return float(array_stats.power_scale_sense(values[None], lower, upper, *POWERS))

    def shift(self, values: Array) -> tuple[float, float]:
        """The slope of the mean, in percent for each doubling of the power, and its Monte Carlo
        error. The derivative of a mean in the power is its covariance with the term."""
        if not values.mean():
            return np.nan, np.nan
        products = 100 * np.log(2) * (values / values.mean() - 1) * (self.term - self.term.mean())
        means = [batch.mean() for batch in np.array_split(products, BATCHES)]
        return float(products.mean()), float(np.std(means, ddof=1) / np.sqrt(BATCHES))


def _totals(posterior: DataTree, group: str) -> dict[str, Array]:
    variables = posterior[group].data_vars if group in posterior.children else {}
    return {
        str(name): one.values.reshape(one.shape[0] * one.shape[1], -1).sum(axis=1)
        for name, one in variables.items()
    }


def _terms(posterior: DataTree) -> dict[str, tuple[str, Array]]:
    """Each term of the log density by name, with its kind."""
    priors, data = _totals(posterior, "log_prior"), _totals(posterior, "log_likelihood")
    estimated = stock_of(posterior).estimated
    for name, elements in estimated.items():
        # A prior on the log is scaled as it was stated, without its Jacobian.
        on_log = [prior.measure != "x" for prior in elements.free_priors]
        if any(on_log) and name in priors and not changes_of(posterior).overrides(name):
            values = pooled(posterior, name).reshape(-1, len(on_log))
            priors[name] = priors[name] + np.log(values[:, on_log]).sum(axis=1)
    for joint in dict.fromkeys(one.joint for one in estimated.values() if one.joint):
        # Its members have a marginal and conditionals, which mean nothing one by one.
        if members := [name for name in joint.names if name in priors]:
            priors[JOINED.join(members)] = np.sum([priors.pop(name) for name in members], axis=0)
    penalties = {}
    for name, term in _totals(posterior, "potentials").items():
        if name == "recruitment.process":
            priors["recruitment.deviations"] = priors.get("recruitment.deviations", 0) + term
        elif name.startswith("effort."):
            series = name.replace("effort.", "catch.", 1)
            data[series] = data.get(series, 0) + term
        else:
            penalties[name] = term
    kinds = {"prior": priors, "penalty": penalties, "data": data}
    return {name: (kind, term) for kind, terms in kinds.items() for name, term in terms.items()}


def _diagnosis(columns: dict[str, Array], prior: _Scaled, data: _Scaled | None) -> str:
    """ArviZ's rule, for the element that its own prior moves most."""
    own = {label: prior.sensitivity(column) for label, column in columns.items()}
    worst = max(own, key=own.__getitem__)
    if own[worst] < THRESHOLD:
        return ""
    conflict = data is not None and data.sensitivity(columns[worst]) >= THRESHOLD
    verdict = CONFLICT if conflict else PRIOR_DECIDES
    return f"{verdict} at {worst}" if len(columns) > 1 else verdict


def power_scaling(posterior: DataTree) -> Table:
    """Each prior, penalty and series, ranked by how much the OFL depends on its weight."""
    stock, title = stock_of(posterior), "Power scaling"
    targets = {name: pooled(posterior, name) for name in ("ofl", "mmb", "status")}
    targets["mmb"] = targets["mmb"][:, -1]
    if len(targets["ofl"]) < LEAST_DRAWS:
        empty = Table(columns=COLUMNS).rename_axis("component")
        return empty.titled(title, [f"Power scaling needs {LEAST_DRAWS} draws or more."])

    terms = _terms(posterior)
    flat = [name for name, (_, term) in terms.items() if np.ptp(term) < 1e-7]
    terms = {name: term for name, term in terms.items() if name not in flat}
    yearly = {
        name
        for name, one in stock.estimated.items()
        if is_deviations(one) or one.parameter.references
    }
    # Scaling any of these would change a variance, which swamps all the other priors.
    for total, kind in ((ALL_PRIORS, "prior"), (ALL_DATA, "data")):
        parts = [term for name, (own, term) in terms.items() if own == kind and name not in yearly]
        if len(parts) > 1:
            terms[total] = kind, np.sum(parts, axis=0)
    scaled = {name: _Scaled(term) for name, (_, term) in terms.items()}
    series = [scaled[name] for name, (kind, _) in terms.items() if kind == "data"]
    data = series[-1] if series else None

    rows = {}
    for name, one in scaled.items():
        diagnosis = ""
        if terms[name][0] == "prior" and name not in yearly:
            members = [key for key in name.split(JOINED) if key in posterior["posterior"]]
            draws = by_element(stock, {key: pooled(posterior, key) for key in members})
            diagnosis = _diagnosis(draws, one, data) if draws else ""
        sensitivities = [one.sensitivity(values) for values in targets.values()]
        rows[name] = terms[name][0], *sensitivities, *one.shift(targets["ofl"]), diagnosis
    table = Table(list(rows.values()), list(rows), COLUMNS).rename_axis("component")
    notes = [
        f"ofl, mmb (in {stock.last_year}) and status are sensitivities: above {THRESHOLD} is worth "
        "a look. ofl_shift is the slope of the mean OFL, in percent per doubling of the weight."
    ]
    if flat:
        notes.append(
            f"{len(flat)} flat priors have no weight to scale. Try other bounds or priors for them."
        )
    if unused := [n for n in stock.estimated if changes_of(posterior).overrides(n)]:
        notes.append(f"The stock's prior for {', '.join(unused)} was not the one in the graph.")
    return table.sort_values("ofl", ascending=False, kind="stable").round(4).titled(title, notes)
