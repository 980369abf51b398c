/* Turns a slab of tagged blocks into ordinary medium blocks, so that its free space merges and can
 * serve any size. Size classes above a few hundred bytes are otherwise the main cause of waste:
 * when a program's sizes drift, a few survivors pin every slab of the old sizes.
 *
 * Needs the arena's lock. */
#pragma once

#include "liballoc/tuned/slab.h"

/* Dissolves the half-used slabs of the calling thread's heap and of some parked ones. The arena
 * does this instead of growing. Returns whether there were any. */
bool dissolve_sparse_slabs(struct heap *heap);
