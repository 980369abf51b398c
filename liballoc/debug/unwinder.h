/* Call stacks from libunwind, which is loaded privately and kept from harming the program. Where it
 * is missing or cannot be used, a stack is the direct caller alone. Call with no lock held. */
#pragma once

#include "liballoc/base/lock.h"
#include "liballoc/debug/settings.h"

/* Frames of this library that usually lie above the caller's: the unwinder's and the backend's. */
enum {
    OWN_FRAMES = 2
};

struct stack {
    size_t depth;
    void **frames; /* return addresses, innermost first, within `buffer` */
    void *buffer[OWN_FRAMES + MOST_STACK_DEPTH];
};

/* From the constructor. */
void unwinder_start(void);

/* `caller` is where the program's call into this library returns to. */
void unwinder_capture(struct stack *stack, void *caller);

/* Must be told of every free, to notice when the loader drops a library. */
void unwinder_note_free(const void *block, const void *caller);

/* The nearest function at or before the address, by the full symbol table of its file. */
bool unwinder_name(const void *address, char *name, size_t capacity, size_t *offset);

/* These come before all other locks. */
void unwinder_visit_locks(void (*visit)(struct lock *));

ALWAYS_INLINE void stack_of_caller_alone(struct stack *stack, void *caller)
{
    stack->buffer[0] = caller;
    stack->frames = stack->buffer;
    stack->depth = 1;
}
