"""The accuracy study of docs/accuracy.md: python -m benchmarks.accuracy [PART...]"""

import sys

import numpy as np

from benchmarks import baselines, report, shapes, trials
from benchmarks.report import markdown, percent
from benchmarks.trials import POWERS, Scores, Trial

MILLION, SIZE = 10**6, 8 << 20
PAGE = "accuracy.md"
# Seeds for the core shapes and for the others, by the number of keys.
SEEDS = {10**4: (20, 0), 10**5: (20, 0), 10**6: (200, 60), 10**7: (50, 20), 10**8: (12, 0)}
CHARTED = ("flat", "lognormal", "zipf0.4", "needles1", "needles30", "mixed300")


def _baseline_errors(shape):
    weights = trials.log_of(shape, MILLION)[1]
    found = np.array([baselines.estimates(weights, SIZE, seed) for seed in range(12)])
    return np.sqrt(np.mean((found / shapes.moment(weights, 3) - 1) ** 2, axis=0))


def keys():
    jobs = [
        Trial(
            shape, n, seeds, methods=("calibrated", "taylor") if n == MILLION else ("calibrated",)
        )
        for n, counts in reversed(SEEDS.items())
        for shape in [*shapes.SHAPES, *(trials.real_logs() if n == MILLION else [])]
        if (seeds := counts[shape not in shapes.CORE])
    ]
    results = {(t.shape, t.keys): s for t, s in trials.on_all_cores(trials.score, jobs).items()}
    names = [shape for shape, n in results if n == MILLION]

    def cell(shape, n, read):
        return read(results[shape, n]) if (shape, n) in results else ""

    def rms(p):
        return lambda scores: percent(scores["calibrated", p].rms)

    def least_coverage(scores):
        return f"{100 * min(scores['calibrated', p].coverage for p in POWERS):.1f}"

    columns = {f"F_3, 10^{e}": (10**e, rms(3)) for e in (6, 7, 8)}
    columns |= {f"F_{p}, 10^6": (MILLION, rms(p)) for p in (0, 2, 4, 6)}
    rows = [[name, *(cell(name, *column) for column in columns.values())] for name in names]
    report.publish(PAGE, "error", markdown(["shape", *columns], rows))

    columns = {f"coverage, 10^{e}": (10**e, least_coverage) for e in (6, 7)}
    for p in (0, 1, 2, 3, 4, 6):
        columns[f"width, F_{p}"] = (MILLION, lambda s, p=p: percent(s["calibrated", p].width))
    rows = [[name, *(cell(name, *column) for column in columns.values())] for name in names]
    report.publish(PAGE, "intervals", markdown(["shape", *columns], rows))

    _compare_methods({name: results[name, MILLION] for name in names})
    lines = {s: [results[s, n]["calibrated", 3].rms for n in SEEDS] for s in shapes.CORE}
    _chart(list(SEEDS), lines, "distinct keys", "Error of F_3 in 8 MiB", "error-by-keys.png")


def _compare_methods(results):
    jobs = [Trial(s, MILLION, 12, layout="paper", methods=("paper",), powers=(3,)) for s in results]
    papers = trials.on_all_cores(trials.score, jobs).values()
    others = trials.on_all_cores(_baseline_errors, list(results))

    def summary(scores):
        figures = (percent(scores.rms), percent(scores.bias), f"{100 * scores.coverage:.0f}")
        return " / ".join((*figures, percent(scores.width)))

    rows = [
        [
            name,
            *map(summary, (scores["calibrated", 3], scores["taylor", 3], paper["paper", 3])),
            *map(percent, others[name]),
        ]
        for (name, scores), paper in zip(results.items(), papers, strict=True)
    ]
    head = ["shape", "calibrated", "taylor", "paper", *baselines.NAMES]
    report.publish(PAGE, "methods", markdown(head, rows))


def sizes():
    tried = [64 << 10, 256 << 10, 1 << 20, 8 << 20, 64 << 20, 1 << 30]
    jobs = [
        Trial(
            shape, MILLION, 1 if size > 64 << 20 else 12 if size > SIZE else 24, size, powers=(3,)
        )
        for size in reversed(tried)
        for shape in (CHARTED if size <= 64 << 20 else ("needles1", "lognormal"))
    ]
    results = trials.on_all_cores(trials.score, jobs)
    scores = {(t.shape, t.size): found["calibrated", 3] for t, found in results.items()}
    rows = []
    for size in tried:
        here = [score for (_, at), score in scores.items() if at == size]
        worst, coverage = max(s.rms for s in here), np.mean([s.coverage for s in here])
        runs = sum(len(score.value) for score in here)
        rows.append([f"{size >> 10:,}", runs, percent(worst), f"{100 * coverage:.0f}"])
    head = ["size in KiB", "runs", "worst RMS error", "coverage"]
    report.publish(PAGE, "sizes", markdown(head, rows))
    lines = {shape: [scores[shape, size].rms for size in tried[:-1]] for shape in CHARTED}
    mebibytes = [size / 2**20 for size in tried[:-1]]
    _chart(mebibytes, lines, "size in MiB", "Error of F_3 at 10^6 keys", "error-by-size.png")


def _derived_scores(shape):
    keys, weights = log = trials.log_of(shape, MILLION)
    other = np.abs(np.roll(weights, len(weights) // 2)) + np.abs(weights) * (keys % 3 == 0)
    sizes = np.abs(weights[weights != 0]).astype(float)
    shares = sizes / sizes.sum()
    truths = {
        "norm(3)": (sizes**3).sum() ** (1 / 3),
        "renyi_entropy(1)": -shares @ np.log2(shares),
        "renyi_entropy(3)": -np.log2((shares**3).sum()) / 2,
        "heaviest_share()": shares.max(),
        "join_size": weights.astype(float) @ other,
    }
    ratios = {name: [] for name in (*truths, "histogram bins")}
    for seed in range(100):
        sketch = trials.sketch_of(log, seed)
        answers = (sketch.norm(3), sketch.renyi_entropy(1), sketch.renyi_entropy(3))
        answers += (
            sketch.heaviest_share(),
            sketch.join_size(trials.sketch_of((keys, other), seed)),
        )
        for (name, truth), answer in zip(truths.items(), answers, strict=True):
            value, *ends = np.array([answer.value, answer.low, answer.high]) / truth
            ratios[name].append([value, *sorted(ends)])
        for low, high, *counts in zip(*sketch.histogram(0.95).to_pydict().values(), strict=True):
            if truth := np.sum((sizes >= low) & (sizes < high)):
                ratios["histogram bins"].append(np.array(counts) / truth)
    return {name: Scores(found) for name, found in ratios.items()}


def derived():
    names = ("flat", "lognormal", "zipf1.0", "needles30", "mixed300", "two days", "pareto±")
    results = trials.on_all_cores(_derived_scores, names)
    rows = [
        [shape, *(f"{percent(s.rms)} / {100 * s.coverage:.0f}" for s in scores.values())]
        for shape, scores in results.items()
    ]
    report.publish(PAGE, "derived", markdown(["shape", *results["flat"]], rows))


def _chart(xs, lines, xlabel, title, name):
    picture, (axes,) = report.figure(width=6.8, height=3.8)
    for shape, errors in lines.items():
        shown = np.maximum(100 * np.array(errors), 0.01)
        axes.plot(xs, shown, marker="o", markersize=3, label=shape)
    axes.set(xscale="log", yscale="log", xlabel=xlabel, title=title)
    axes.set_ylabel("RMS error in %, floored at 0.01")
    axes.grid(alpha=0.25)
    picture.legend(loc="outside right center", frameon=False)
    report.save(picture, name)


if __name__ == "__main__":
    parts = {"keys": keys, "sizes": sizes, "derived": derived}
    for part in sys.argv[1:] or parts:
        parts[part]()
