"""The peer of `validate`: what one would write by hand, `pm.sample` and `az.summary` on each model.

It reads the models' numbers from JSON, so that it pays nothing for opbayes: `python plain_script.py MODELS.json`.
"""

import json
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np

SAMPLE: dict[str, Any] = {"draws": 1000, "chains": 4, "progressbar": False}


def numbers(model: Any) -> dict[str, Any]:
    """An opbayes model as plain data."""
    spread = model.experts.spread(model.precision_key) if model.experts else []
    return {
        "family": model.family,
        "priors": {name: prior.describe() for name, prior in model.priors.items()},
        "known": model.known | ({} if model.precision_parameter in model.priors else {"spread": list(spread)}),
        "observed": model.observations.tolist(),
        "volumes": list(getattr(model, "volumes", [])),
        "threshold": getattr(model, "threshold", 0),
        "opinions": model.opinions.tolist(),
    }


def state(model: Any) -> Any:
    return build(numbers(model))


def _prior(name: str, law: dict[str, Any]) -> Any:
    import pymc as pm

    kind, arguments = {
        "gamma": lambda: (pm.Gamma, {"alpha": law["shape"], "beta": 1 / law["scale"]}),
        "normal": lambda: (pm.Normal, {"mu": law["mean"], "sigma": law["sd"]}),
        "lognormal": lambda: (pm.LogNormal, {"mu": law["mu"], "sigma": law["sigma"]}),
    }[law["family"]]()
    if "low" in law or "high" in law:
        return pm.Truncated(name, kind.dist(**arguments), lower=law.get("low"), upper=law.get("high"))
    return kind(name, **arguments)


def build(spec: dict[str, Any]) -> Any:
    import pymc as pm

    family, x, threshold = spec["family"], np.array(spec["observed"]), spec["threshold"]
    with pm.Model() as model:
        p = spec["known"] | {name: _prior(name, law) for name, law in spec["priors"].items()}
        if x.size == 0:
            pass
        elif family == "poisson":
            pm.Poisson("counts", p["rate"] * np.array(spec["volumes"]), observed=x)
        elif family == "negative-binomial":
            pm.NegativeBinomial("counts", mu=p["rate"] * np.array(spec["volumes"]), alpha=p["dispersion"], observed=x)
        elif family == "pareto":
            pm.Pareto("losses", p["tail_index"], threshold, observed=x)
        elif family == "gpd":
            tau = p["tail_index"] * p["scale"]
            pm.Potential("losses", pm.logp(pm.Pareto.dist(p["tail_index"], tau), x - threshold + tau).sum())
        elif threshold:
            pm.TruncatedNormal("losses", p["mu"], p["sigma"], lower=np.log(threshold), observed=np.log(x))
        else:
            pm.LogNormal("losses", p["mu"], p["sigma"], observed=x)
        spread = np.array(p["spread"]) if "spread" in p else p.get("expert_cv", p.get("expert_sd"))
        if spec["opinions"] and family == "lognormal":
            pm.Normal("opinions", p["mu"], spread, observed=spec["opinions"])
        elif spec["opinions"]:
            main = p["rate"] if "rate" in p else p["tail_index"]
            pm.Gamma("opinions", alpha=spread**-2, beta=spread**-2 / main, observed=spec["opinions"])
    return model


def main(file: Path) -> None:
    import arviz as az
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.ERROR)
    means = []
    for seed, spec in enumerate(json.loads(file.read_text())):
        draws = pm.sample(model=build(spec), random_seed=seed, **SAMPLE)
        az.summary(draws)
        means.append({name: float(draws.posterior[name].mean()) for name in spec["priors"]})
    print(json.dumps(means))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
