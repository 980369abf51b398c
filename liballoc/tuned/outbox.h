/* Frees of small blocks that another heap owns. They gather in the freeing thread's outbox, linked
 * into one run for each slab, and go back in batches: one lock, and no atomic for each block. */
#pragma once

#include "liballoc/tuned/heap.h"

void outbox_free(struct granule *slab, void *block);

/* Call with no lock held. */
void outbox_flush(struct heap *heap);
