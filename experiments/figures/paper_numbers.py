"""Each number that the paper states, beside ours from its lines and from our own."""

import pandas as pd

import security
import sim
from experiments.figures.output import save

BOUNDS = ("paper", "certified")
rows = []


def fewest(bounds: str, **scenario: object) -> float:
    return sim.plan(**{"rounds": 10, "ec": "ideal", "flip": 0, "bounds": bounds} | scenario).min_rounds


for flip, stated in {0: 8.39, 0.2: 9.26, 0.3: 9.33, 0.4: 9.32, 0.45: 9.10}.items():
    rows.append(
        [f"noise threshold in %, p = {flip}", stated, *(100 * security.noise_threshold(flip, bounds=b) for b in BOUNDS)]
    )
    (line,) = security.entropy_lines(flip, "paper")
    rows.append(
        [
            f"intercept at slope {line.slope}, p = {flip}",
            line.intercept,
            None,
            security.certify(flip=flip, slope=line.slope, tolerance=1e-5).intercept,
        ]
    )
for flip, stated in {0.4: 9.46, 0.45: 9.50}.items():
    rows.append([f"heuristic threshold in %, p = {flip}", stated, None, 100 * security.noise_threshold(flip)])
for flip, stated in {0.3: 9.51, 0.5: 9.57}.items():
    rows.append([f"q_att in %, p = {flip}", stated, None, 100 * security.attack_noise_limit(flip)])
rows.append(["one-basis threshold in %, p = 0", 7.15, None, 100 * security.noise_threshold(protocol="single-basis")])
for name, stated, scenario in (
    ("Delft, general", 1e8, {"device": "delft-2015"}),
    ("Munich, general", 1e10, {"device": "munich-2017"}),
    ("Munich, coordinated", 1e7, {"device": "munich-2017", "protocol": "coordinated"}),
):
    rows.append([f"fewest rounds, {name}", stated, *(fewest(b, **scenario) for b in BOUNDS)])
rows.append(
    [
        "fewest rounds, Munich, coordinated, p = 0.03",
        1e6,
        None,
        fewest("certified", device="munich-2017", protocol="coordinated", flip=0.03),
    ]
)
for name in ("delft-2015", "munich-2017"):
    rows.append(
        [
            f"one-basis rate, {name}, p = 0",
            0,
            None,
            sim.plan(device=name, protocol="single-basis", flip=0).asymptotic_rate,
        ]
    )
save("paper_numbers", pd.DataFrame(rows, columns=["number", "stated", "with_its_lines", "ours"]))
