"""The probabilities of the embedded footing's example beside plain sampling, at milder limits."""

import warnings

from figures import CRUST_OVER_CLAY, Figure, record, uncorrected

import terrabeta as tb

LIMITS = (
    ({"response": "factor_of_safety", "below": 1.5}, 2000),
    ({"response": "settlement", "above": "40 mm", "solver": "dolfinx"}, 250),
)
warnings.simplefilter("ignore", tb.TerrabetaWarning)


def text(result):
    return f"{result.pf:.3g} ({result.interval[0]:.3g} to {result.interval[1]:.3g})"


def figures():
    with tb.Study.read(CRUST_OVER_CLAY).model(workers=1) as model:
        for limit, samples in LIMITS:
            event = model.event(**limit)
            auto, sampled = uncorrected(event), uncorrected(event, "monte-carlo", samples=samples)
            side = "above" if "above" in limit else "below"
            yield Figure(
                f"Pf of `{limit['response']}` {side} {limit[side]}",
                f"`auto` {text(auto)} in {auto.calls} calls; {samples:,} samples {text(sampled)}",
                "overlap",
                auto.interval[0] < sampled.interval[1] and sampled.interval[0] < auto.interval[1],
            )


record(
    "foundations_sampling",
    "An embedded footing: `auto` against sampling",
    "The models of `crust-over-clay.toml`, at milder limits. Brackets hold 95% intervals.",
    figures(),
)
