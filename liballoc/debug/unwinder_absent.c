/* For a build without libunwind. */
#include "liballoc/debug/unwinder.h"

void unwinder_start(void)
{
}

void unwinder_capture(struct stack *stack, void *caller)
{
    stack_of_caller_alone(stack, caller);
}

void unwinder_note_free(const void *block, const void *caller)
{
    (void)block;
    (void)caller;
}

bool unwinder_name(const void *address, char *name, size_t capacity, size_t *offset)
{
    (void)address;
    (void)capacity;
    *name = '\0';
    *offset = 0;
    return false;
}

void unwinder_visit_locks(void (*visit)(struct lock *))
{
    (void)visit;
}
