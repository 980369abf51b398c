/* What the tracer keeps for each thread, and the thread's guard.
 *
 * A thread holds its guard from entering a hook to leaving it. A call that arrives meanwhile, from
 * the allocator itself or from a signal handler, is passed on unrecorded, so nothing is counted
 * twice and no record is torn. The guard is the hook's place on the stack: if a handler jumps out,
 * the next call that is no deeper shows that the guard is stale, and recording goes on. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct thread_state {
    uintptr_t guard;        /* 0 outside hooks */
    struct lane *lane;      /* after a fork, still the parent's until the next call */
    const void *last_block; /* what the last call allocated, so that operator new can tell */
    uintptr_t own_work;     /* like `guard`, while libunwind works for the tracer */
    uintptr_t readable;     /* unwinder.c's */
};

/* Any other model of thread-local storage may allocate. The definition needs it too. */
#define INITIAL_EXEC __attribute__((tls_model("initial-exec")))

extern __thread struct thread_state thread INITIAL_EXEC;

#define CALLER ((uintptr_t)__builtin_return_address(0))
#define STACK_PLACE ((uintptr_t)__builtin_dwarf_cfa())

/* The fences are for this thread's signal handlers, and cost no instruction. */
static inline void guard_set(uintptr_t place)
{
    atomic_signal_fence(memory_order_seq_cst);
    thread.guard = place;
    atomic_signal_fence(memory_order_seq_cst);
}

static inline void guard_drop(void)
{
    guard_set(0);
}

/* Whether code at `place` on the stack runs inside whatever set `guard`. */
bool guard_encloses(uintptr_t guard, uintptr_t place);
