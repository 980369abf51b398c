/* Freed blocks wait here, oldest first, before their memory is used again. Each is checked as it
 * leaves. */
#pragma once

#include "liballoc/debug/stacks.h"

/* Takes a live block that has been checked, under the registry's lock, and gives up that lock.
 * `now` is for the report on a block that leaves to make room. */
void quarantine_admit_and_leave(void *block, const struct stack *now);

/* Call with no lock held. */
void quarantine_empty(void);

/* Gives the memory of a block that is not in the registry back to where it came from. */
void release_memory_of(void *block);
