"""The control file's fishing mortality, and the emphasis factors that end it."""

import math

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import distinct
from crabbayes.formats.gmacs.ledger import HALF_LOG_2PI, Row
from crabbayes.formats.gmacs.series import series_name, sex_key


def read_fishing(c: Control) -> list[list[float]]:
    data, ledger = c.data, c.ledger
    options = [c.stream.row(12, f"the fishing mortality options of {name}") for name in data.fleets]
    for fleet, cells in zip(data.fleets, options, strict=True):
        if min(cells[:2]) < 0:
            c.stream.fail(f"the starting F of {fleet} is negative")
        events, female = data.deviates(fleet), data.deviates(fleet, "female")
        phase, female_phase = int(cells[4]), int(cells[5])
        mean, ratio = (math.log(value + 1e-14) for value in cells[:2])
        middle = (cells[8] + cells[9]) / 2 if not cells[8] < 0 < cells[9] else 0
        plans = [
            (
                "log_fbar",
                "log_mean",
                [True] * bool(events),
                Row(mean, cells[6], cells[7], phase=phase),
            ),
            ("log_fdev", "deviations", events, Row(middle, cells[8], cells[9], phase=phase)),
            (
                "log_foff",
                "log_female_ratio",
                [True] * (bool(events) and len(data.sexes) == 2),
                Row(ratio, cells[10], cells[11], phase=female_phase),
            ),
            (
                "log_fdov",
                "female_deviations",
                female,
                Row(0, -10, 10, phase=female_phase if sum(female) > 1 else -1),
            ),
        ]
        for array, part, listed, row in plans:
            if any(listed):
                ledger.flat_vector(array, f"f.{fleet}.{part}", listed, row)
                continue
            ledger.reserve(array)
            if listed:
                ledger.parameters[f"f.{fleet}.{part}"] = {"value": 0}
    return options


def read_emphases(c: Control, fishing: list[list[float]]) -> None:
    s, data = c.stream, c.data
    tag_weight = s.number("the emphasis on tags", 0)
    if "tags" in c.out:
        c.out["tags"]["weight"] = tag_weight
    if "increments" in c.out and "weight" not in c.out["increments"]:
        c.out["increments"]["weight"] = 1 if c.has("increments_apart") else tag_weight
    _catch(c, s.row(len(data.catch), "the catch emphases", 0))
    by_fleet = [s.row(4, f"the F penalties of {name}", 0) for name in data.fleets]
    # Numbered from 1, as in GMACS. The third to fifth are unused there.
    weight = [0.0, *(s.number("a penalty's emphasis", 0) for _ in range(13))]
    for fleet, own, cells in zip(data.fleets, by_fleet, fishing, strict=True):
        if data.events(fleet):
            _fleet_penalties(c, fleet, own, cells, weight)
    _other_penalties(c, weight)


def _catch(c: Control, weights: list[float]) -> None:
    names = distinct(series_name(rows, "fleet", "type", *sex_key(c)) for rows in c.data.catch)
    c.out["catch"] = {}
    for name, rows, weight in zip(names, c.data.catch, weights, strict=True):
        fitted = [row for row in rows if c.data.covers(row, next_year=False)]
        from_effort = c.data.effort_sets_f and any(r["effort"] and not r["catch"] for r in fitted)
        # A row without a residual has its constant in our likelihood, unless it is left out.
        if c.data.version.has("empty_catch_is_free"):
            sign, idle = (
                -1,
                [r for r in fitted if not r["catch"] and (from_effort or not r["effort"])],
            )
        else:
            sign, idle = 1, [row for row in rows if row not in fitted]
        for row in idle:
            sd = math.sqrt(math.log1p(row["cv"] ** 2))
            c.ledger.constants[f"catch.{name}"] += sign * weight * (HALF_LOG_2PI + math.log(sd))
        c.out["catch"][name] = {
            "rows": [{key: row[key] for key in row if key != "handling"} for row in fitted],
            "weight": weight,
            "effort_sets_f": from_effort,
        }


def _fleet_penalties(
    c: Control, fleet: str, own: list[float], cells: list[float], weight: list[float]
) -> None:
    penalise = c.ledger.penalise
    for part, sex, centre, ridge in (
        ("deviations", None, weight[1] * own[0], weight[11] * own[2]),
        ("female_deviations", "female", weight[1] * own[1], weight[12] * own[3]),
    ):
        if any(listed := c.data.deviates(fleet, sex)):
            # The mean is of the deviations that GMACS has. The others are zero.
            name, centre = f"f.{fleet}.{part}", centre * (len(listed) / sum(listed)) ** 2
            penalise(f"{name}.sum_to_zero", "sum_to_zero", centre, on=name)
            penalise(f"{name}.ridge", "ridge", ridge, on=name)
    _note_loose_ratio(c, fleet)
    for sex, target in zip(c.data.sexes, cells[:2], strict=False):
        if target or sex == "female":
            on, log_target = f"{fleet}.{sex}", math.log(target + (1e-14 if sex == "female" else 0))
            penalise(f"f.{on}.mean", "mean_f", weight[2], on=on, sd=cells[3], log_target=log_target)


def _note_loose_ratio(c: Control, fleet: str) -> None:
    """With a free deviation in every year, the data tell only its sum with the mean ratio."""
    ratio, deviations = (f"f.{fleet}.{part}" for part in ("log_female_ratio", "female_deviations"))
    estimated = all("prior" in c.ledger.parameters.get(name, {}) for name in (ratio, deviations))
    events = c.data.events(fleet)
    # One over the variance that the penalties leave to the deviations' mean.
    precision = sum(
        2 * penalty["weight"] * (len(events) if penalty["form"] == "ridge" else 1)
        for penalty in c.ledger.penalties.values()
        if penalty.get("on") == deviations
    )
    if estimated and precision < 1 and c.data.events(fleet, "female") == events:
        c.out.setdefault("notes", []).append(
            f"As the folder is written, little tells {ratio} apart from {deviations}, yet that "
            "ratio alone sets the second sex's F in the reference points and the OFL. Give the "
            "deviations a prior, or the control file's penalty on their mean."
        )


def _other_penalties(c: Control, weight: list[float]) -> None:
    data, ledger = c.data, c.ledger
    if "prior" in ledger.parameters["recruitment.deviations"]:
        ledger.penalise("recruitment.smooth", "smooth", weight[6], on="recruitment.deviations")
    if len(data.sexes) == 2:
        ledger.penalise("recruitment.sex_ratio", "sex_ratio", weight[7])
    for curve in c.smooth_curves:
        ledger.penalise(f"{curve}.smooth", "smooth", weight[9], on=curve)
    stems = ("initial.log_numbers", "initial.log_shares")
    initial = [name for name in ledger.parameters if name.startswith(stems)]
    for name in initial:
        ledger.penalise(f"{name}.smooth", "smooth", weight[10], on=name)
    # Smoothness penalties on level vectors leave only their constants.
    level = weight[8] * c.free_molt_periods
    level += 0 if initial else weight[10] * len(data.sexes) * data.maturities * data.shells
    ledger.constants["penalties"] += level * (data.classes - 1) * HALF_LOG_2PI
    for name, sd in c.variation.walks:
        ledger.penalise(f"{name}.normal", "normal", weight[13], on=name, sd=sd)
