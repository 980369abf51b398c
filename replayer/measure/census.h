/* Lays a snapshot's blocks over its pages, and so finds what the resident bytes consist of.
 *
 * A page that a fork left shared is divided among the processes of the family that have a shared
 * page at that address. That is exact unless they share several copies of it, so the parts in each
 * mapping are then scaled to add up to the kernel's own figure for the process's share. */
#pragma once

#include "replayer/measure/inquiry.h"
#include "replayer/measure/snapshot.h"

/* `sample` is the total at the snapshot's moment, which the parts will add up to. `holdings` needs
 * a snapshot with births, or is NULL. Free both results either way. */
bool take_census(const struct snapshot *snapshot, const struct memory_sample *sample,
                 size_t most_map_cells, struct heap_split *split, struct holdings *holdings,
                 struct error *error);
