"""The split and the maps of a comparison, drawn from results.json alone."""
import unittest

from made_up import MIB, allocator, failed, results, trace
from reading import ReportCase, texts_in


def split_allocator(name, cells, cell_bytes, **map_changes):
    resident = len(cells) * cell_bytes
    empty = cells.count("0") * cell_bytes
    split = {"resident_bytes": resident,
             "parts": {"live": resident // 2, "pinned": resident // 2 - empty, "returnable": empty},
             "map": {"cells": cells, "cell_bytes": cell_bytes, **map_changes}}
    return allocator(name, total={"peak_bytes": resident, "peak_split": split})


class Split(ReportCase):
    def draw(self, *allocators, **how):
        coverage = {"processes": 2, "replayed_processes": 2}
        return self.report(results([trace("app", list(allocators), coverage=coverage)]), **how)

    def test_each_allocator_gets_its_parts_and_its_map_on_one_scale(self):
        processes = [{"process": 77, "first_cell": 0, "cells": 1 << 40}]
        self.draw(split_allocator("large", "5555333311110000" * 100, 64 * MIB, processes=processes),
                  split_allocator("small", "5" * 256, 4096), failed("broken"))
        parts = texts_in(self.out / "app-parts-peak.svg")
        self.assertIn("25.0% pinned, 25.0% returnable", parts)
        self.assertIn("failed: crashed (Segmentation fault)", parts)
        self.assertNotIn("copies", parts)
        maps = texts_in(self.out / "app-maps-peak.svg")
        self.assertLess(maps.index("small"), maps.index("large"))
        self.assertLessEqual({"100", "77"}, set(maps))
        self.assertIn("\n100 ", (self.out / "app-maps-peak.dat").read_text())
        self.assertFalse((self.out / "app-maps-settled.svg").exists())

    def test_results_without_a_split_get_no_such_section(self):
        self.draw(allocator("glibc"))
        self.assertNotIn("Where the memory is", self.page().text)

    def test_an_empty_map_is_drawn_and_a_damaged_one_refused(self):
        self.draw(split_allocator("glibc", "", 4096))
        self.assertIn("glibc", texts_in(self.out / "app-maps-peak.svg"))
        self.assertIn("a map has", self.draw(split_allocator("glibc", "5x", 4096), status=1).stderr)


if __name__ == "__main__":
    unittest.main()
