"""Interleaved rounds over allocators, tables of their figures, and verdicts on liballoc's."""
import random
import statistics
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

Row = dict[str, float]  # by allocator
Figures = dict[str, Row]  # by what was run


def interleave(libraries: dict[str, str], rounds: int,
               measure: Callable[[str], list[float]]) -> list[Row]:
    """The median of each figure that `measure` gives for a library."""
    samples: dict[str, list[list[float]]] = {name: [] for name in libraries}
    for _ in range(rounds):
        for name in random.sample(list(libraries), len(libraries)):
            samples[name].append(measure(libraries[name]))
    return [{name: statistics.median(one[index] for one in samples[name]) for name in samples}
            for index in range(len(samples["liballoc"][0]))]


def over_each_best(figures: Figures, peers: Iterable[str]) -> Row:
    return {label: row["liballoc"] / min(row[name] for name in peers)
            for label, row in figures.items()}


def best_overall(figures: Figures, peers: Iterable[str]) -> list[str]:
    """Best first, by geometric mean."""
    return sorted(peers, key=lambda name: statistics.geometric_mean(
        row[name] for row in figures.values()))


@dataclass
class Scoreboard:
    held_out: set[str]
    verdicts: list[str] = field(default_factory=list)
    has_miss: bool = False

    def table(self, title: str, figures: Figures) -> None:
        names = list(next(iter(figures.values())))
        print(f"\n## {title}\n\n| | {' | '.join(names)} |\n|---|{'--:|' * len(names)}")
        for label, row in figures.items():
            cells = " | ".join(f"{row[name]:.{2 if row[name] < 20 else 0}f}" for name in names)
            print(f"| {label}{' †' if label in self.held_out else ''} | {cells} |")
        sys.stdout.flush()

    def judge(self, what: str, figure: float, most: float, detail: str = "") -> None:
        self.has_miss |= figure > most
        self.verdicts.append(f"| {what} | {figure:.2f} | {most:.2f} | "
                             f"{'met' if figure <= most else '**missed**'} | {detail} |")

    def judge_mean(self, what: str, ratios: Row, most: float) -> None:
        halves = {half: [ratio for label, ratio in ratios.items()
                         if (label in self.held_out) == is_held_out]
                  for half, is_held_out in [("tuned on", False), ("held out", True)]}
        detail = ", ".join(f"{half} {statistics.geometric_mean(values):.2f}"
                           for half, values in halves.items() if values and halves["held out"])
        self.judge(what, statistics.geometric_mean(ratios.values()), most, detail)

    def judge_worst(self, what: str, ratios: Row, most: float) -> None:
        worst = max(ratios, key=lambda label: ratios[label])
        over = sum(ratio > most for ratio in ratios.values())
        self.judge(f"{what}, at worst", ratios[worst], most,
                   f"{worst}; {over} of {len(ratios)} are over" if over else worst)

    def print_verdicts(self) -> None:
        print("\n## Targets\n\n| liballoc's | Measured | At most | | |\n|---|--:|--:|---|---|")
        print("\n".join(self.verdicts))
