/* Every distinct call stack, stored once and for ever, so that a block needs only a number. */
#pragma once

#include "liballoc/debug/unwinder.h"

/* 0 for a stack that is not known. */
typedef uint32_t stack_id;

/* Under the registry's lock. */
stack_id stacks_intern(const struct stack *stack);

/* These print to stderr, under a heading. Call them with no lock held. */
void stacks_print(const char *heading, stack_id id);
void stacks_print_frames(const char *heading, void *const *frames, size_t depth);
