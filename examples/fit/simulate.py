"""Writes cases.csv, from one seeded stochastic run in which each infection is reported with chance ρ."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

import kompart

if __name__ == "__main__":
    folder = Path(__file__).parent
    model = kompart.load(folder / "outbreak.cmp").with_values({"β": 0.6, "γ": 0.25, "ρ": 0.4})
    run = kompart.simulate(model, until=60, step=2, method="ssa", seed=1, show=["incidence(infection)"])
    reported = np.random.default_rng(1).binomial(run["incidence(infection)"].astype(int), model.values["ρ"])
    rows = [f"{date(2025, 3, 1) + timedelta(day)},{count}" for day, count in zip(run.times, reported, strict=True)]
    lines = ["# Simulated by simulate.py. These are no real cases.", "date,cases", *rows[1:]]
    (folder / "cases.csv").write_text("\n".join(lines) + "\n", "utf-8")
