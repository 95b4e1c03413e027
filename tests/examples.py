"""The paper's two examples."""

import json
from pathlib import Path

import opbayes as ob

ROOT = Path(__file__).parent.parent
PAPER = json.loads((ROOT / "tests" / "reference" / "paper.json").read_text())
FREQUENCY = ob.PoissonFrequency(
    ob.Gamma(**PAPER["frequency"]["prior"]), PAPER["frequency"]["counts"], experts=ob.Experts([0.7], cv=0.5)
)
SEVERITY = ob.ParetoSeverity(
    ob.Gamma(**PAPER["severity"]["prior"]), PAPER["severity"]["losses"], threshold=1, experts=ob.Experts([3.5], cv=0.5)
)
