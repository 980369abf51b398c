/* The debug build's start, and its checks at exit. */
#include "liballoc/base/os.h"
#include "liballoc/debug/backend.h"
#include "liballoc/debug/guard.h"
#include "liballoc/debug/leaks.h"
#include "liballoc/debug/memcheck.h"
#include "liballoc/debug/registry.h"
#include "liballoc/tuned/options.h"
#include "liballoc/tuned/tuned.h"

#include <stdio.h>
#include <stdlib.h>

static void visit_locks(void (*visit)(struct lock *))
{
    unwinder_visit_locks(visit);
    visit(&registry_lock);
    tuned_visit_locks(visit);
}

OUT_OF_LINE static void check_everything(int status)
{
    /* What lies below this frame is dead, and its stale pointers would hide leaks. */
    const void *live_stack = __builtin_frame_address(0);
    if (!debug_blocks_are_sound()) {
        fflush(NULL);
        abort();
    }
    /* glibc lets an exit handler call exit, and goes on with the new status. */
    if (settings.leaks && leaks_report(live_stack) && settings.leak_status && status == 0)
        exit((int)settings.leak_status);
}

static void at_exit(int status, void *unused)
{
    (void)unused;
    __builtin_unwind_init(); /* a register may hold the only pointer to a block */
    if (!is_in_registry)     /* exit in a signal handler */
        check_everything(status);
    __asm__ volatile(""); /* no tail call, which would take the registers off the stack again */
}

void backend_start(void)
{
    options_load();
    memcheck_start();
    if (memcheck.is_running)
        return;
    locks_guard_fork(visit_locks);
    settings.may_ask_residency = !os_is_filtered();
    guard_start();
    unwinder_start();
    /* Registered first, so it runs last: after every destructor. */
    on_exit(at_exit, NULL);
}

void backend_before_locking(void)
{
    tuned_before_locking();
}

void backend_after_locking(bool future_is_locked)
{
    tuned_after_locking(future_is_locked);
}

bool backend_mallopt(int parameter, int value)
{
    return tuned_mallopt(parameter, value);
}

bool backend_wants_exit_stats(void)
{
    return options.stats;
}
