/* The way into and out of every hook.
 *
 * A thread holds its guard from entering a hook to leaving it. A call that arrives meanwhile, from
 * the allocator itself or from a signal handler, is passed on unrecorded, so nothing is counted
 * twice and no record is torn. The guard is the hook's place on the stack: if a handler jumps out,
 * the next call that is no deeper shows that the guard is stale, and recording goes on. */
#pragma once

#include "tracer/preload/lane.h"
#include "tracer/preload/next.h"
#include "tracer/preload/stacks/stacks.h"

struct thread_state {
    uintptr_t guard;        /* 0 outside hooks */
    struct lane *lane;      /* after a fork, still the parent's until the next call */
    const void *last_block; /* what the last call allocated, so that operator new can tell */
    uintptr_t own_work;     /* like `guard`, while libunwind works for the tracer */
    uintptr_t readable;     /* unwinder.c's */
};

/* Any other model of thread-local storage may allocate. */
extern __thread struct thread_state thread __attribute__((tls_model("initial-exec")));

#define CALLER ((uintptr_t)__builtin_return_address(0))
#define STACK_PLACE ((uintptr_t)__builtin_dwarf_cfa())

/* The fences are for this thread's signal handlers, and cost no instruction. */
static inline void hook_set_guard(uintptr_t place)
{
    atomic_signal_fence(memory_order_seq_cst);
    thread.guard = place;
    atomic_signal_fence(memory_order_seq_cst);
}

static inline void hook_leave(void)
{
    hook_set_guard(0);
}

/* Whether code at `place` on the stack runs inside whatever set `guard`. */
bool hook_is_inside(uintptr_t guard, uintptr_t place);

struct lane *hook_enter_slowly(uintptr_t place);

/* Takes the guard and gives the thread's lane. NULL means: pass the call on, and do not leave. */
__attribute__((always_inline)) static inline struct lane *hook_enter(void)
{
    struct lane *lane = thread.lane;
    if (unlikely(thread.guard || !lane || !lane_is_recording(lane)))
        return hook_enter_slowly(STACK_PLACE);
    hook_set_guard(STACK_PLACE);
    return lane;
}

/* The same for a call that allocates, whose stack it takes if that is wanted. */
__attribute__((always_inline)) static inline struct lane *hook_enter_allocation(uintptr_t caller)
{
    struct lane *lane = hook_enter();
    if (unlikely(settings.stack_every) && lane)
        stacks_note_site(lane, caller);
    return lane;
}

/* Records the result, NULL too, and leaves. */
__attribute__((always_inline)) static inline void *hook_leave_allocation(struct lane *lane,
                                                                         enum spool_type type,
                                                                         void *block, size_t size,
                                                                         size_t alignment)
{
    lane_add_call(lane, type, block, size, alignment);
    thread.last_block = block;
    hook_leave();
    return block;
}

/* Records a free before it happens, as from then on another thread may be given the address. */
__attribute__((always_inline)) static inline struct lane *hook_enter_free(const void *block)
{
    struct lane *lane = hook_enter();
    if (likely(lane) && block) {
        lane_add_call(lane, SPOOL_FREE, block, 0, 0);
        thread.last_block = NULL;
    }
    return lane;
}

/* For wrappers that use `next` without entering. */
void hook_ensure_next(void);
