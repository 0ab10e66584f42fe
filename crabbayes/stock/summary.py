"""A stock's parameters and data as tidy rows."""

from collections.abc import Sequence
from html import escape
from typing import Any

from crabbayes.stock.base import format_spans
from crabbayes.stock.elements import Elements
from crabbayes.stock.fallback import Fallback
from crabbayes.stock.observations import Sample
from crabbayes.stock.structure import Structure

Rows = list[dict[str, Any]]


def _span(numbers: Any) -> str:
    low, high = min(numbers), max(numbers)
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def prior_text(elements: Elements) -> str:
    if elements.parameter.mirror:
        return f"mirrors {elements.parameter.mirror}"
    priors = list(dict.fromkeys(str(prior) for prior in elements.free_priors))
    return "fixed" if not priors else priors[0] + (", …" if len(priors) > 1 else "")


def also_in_prior(elements: Elements) -> str:
    """What a parameter's prior holds beyond its own text."""
    if joint := elements.joint:
        own, sd = joint.names.index(elements.name), joint.covariance.diagonal() ** 0.5
        pairs = zip(joint.names, joint.covariance[own] / sd / sd[own], strict=True)
        listed = [f"{r:.3g} with {name}" for name, r in pairs if r and name != elements.name]
        return f"correlation {', '.join(listed)}" if listed else ""
    return "and the process" if elements.parameter.with_process else ""


def _applies(elements: Elements) -> str:
    given = elements.parameter
    parts = [
        given.years and f"{given.effect} in {format_spans(given.years)}",
        given.classes and f"classes {format_spans(given.classes)}",
        given.varies != "block" and given.varies,
        given.relative_to and f"log ratio to {given.relative_to}",
        given.follows and f"follows {given.follows}",
        given.by_year and "set by year",
        also_in_prior(elements) or None,
    ]
    return "; ".join(part for part in parts if isinstance(part, str))


def parameter_rows(parameters: dict[str, Elements]) -> Rows:
    return [
        {
            "parameter": name,
            "free": int(elements.free.sum()),
            "value": _span(elements.value) if elements.value.size else "",
            "prior": prior_text(elements),
            "bounds": _span([*elements.lower[elements.free], *elements.upper[elements.free]])
            if elements.free.any()
            else "",
            "applies": _applies(elements),
        }
        for name, elements in parameters.items()
    ]


def _series(name: str, rows: Sequence[Sample], likelihood: str, weight: float) -> dict[str, Any]:
    return {
        "series": name,
        "fleet": ", ".join(dict.fromkeys(row.fleet for row in rows)),
        "rows": len(rows),
        "years": _span([row.year for row in rows]) if rows else "",
        "likelihood": likelihood,
        "weight": weight,
    }


def data_rows(stock: Structure) -> Rows:
    rows = [_series(f"catch.{k}", v.rows, "lognormal", v.weight) for k, v in stock.catch.items()]
    rows += [_series(f"index.{k}", v.rows, "lognormal", v.weight) for k, v in stock.indices.items()]
    rows += [
        _series(f"size.{name}", series.parts[0].rows, series.likelihood, series.weight)
        for name, series in stock.compositions.items()
        if series.parts
    ]
    if tags := stock.tags:
        rows.append(_series("tags", (), "multinomial", tags.weight) | {"rows": len(tags.rows)})
    if growth := stock.increments:
        row = _series("increments", (), growth.likelihood, growth.weight)
        rows.append(row | {"rows": len(growth.rows)})
    if maturity := stock.maturity:
        rows.append(_series("maturity", maturity.rows, "binomial", maturity.weight))
    return rows


def penalty_rows(stock: Structure) -> Rows:
    return [
        {"penalty": name, "form": penalty.form, "on": penalty.on or "", "weight": penalty.weight}
        for name, penalty in stock.penalties.items()
    ]


def as_html(stock: Structure, parameters: dict[str, Elements]) -> str:
    import pandas as pd

    tables = (data_rows(stock), parameter_rows(parameters), penalty_rows(stock))
    return (
        f"<h3>{escape(stock.name)}, {stock.first_year}–{stock.last_year}</h3>"
        + "".join(f"<p>{escape(note)}</p>" for note in stock.notes)
        + "".join(pd.DataFrame(rows).to_html(index=False) for rows in tables if rows)
    )


def full_name(stock: Structure | Fallback) -> str:
    return stock.name + (f" ({stock.scenario})" if stock.scenario else "")
