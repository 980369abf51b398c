/* Call stacks in the spool. Each lane defines a stack, and the modules of its frames, when it first
 * meets it, and afterwards names it by a slot. Nothing is shared between threads. */
#pragma once

#include <stdint.h>

struct lane;

/* Records where the allocation that follows comes from, if it is among the sample. Call it with
 * the guard, before the real call. */
void stacks_note_site(struct lane *lane, uintptr_t caller);
