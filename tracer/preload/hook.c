#include "tracer/preload/hook.h"

#include "tracer/preload/lineage.h"
#include "tracer/preload/stacks/unwinder.h"

#include <errno.h>

/* Its destructor records the end of a thread. Made once, by the program's first thread. */
static pthread_key_t thread_end_key;
static bool has_thread_end_key;

static void record_thread_end(void *unused)
{
    (void)unused;
    if (!thread.lane || !lane_is_recording(thread.lane))
        return;
    guard_set(STACK_PLACE);
    lane_end_thread(thread.lane);
    guard_drop();
}

static void start_thread(void)
{
    struct shield shield;
    shield_raise(&shield);
    if (session_phase() == SESSION_RECORDING) { /* not so if a handler has just forked */
        thread.lane = lane_claim();
        if (has_thread_end_key)
            pthread_setspecific(thread_end_key, &thread);
    }
    shield_lower(&shield);
}

/* The key is made this early as glibc allocates for all but the first 32. */
static void start_program(void)
{
    if (!settings_name_output()) /* as behind a seccomp filter that forbids recording */
        shields_stay_down();
    next_resolve();
    session_start();
    if (session_phase() != SESSION_OVER)
        has_thread_end_key = pthread_key_create(&thread_end_key, record_thread_end) == 0;
}

/* An allocator calls itself a few times within one call. So many more are the program's. */
static void count_nested_call(struct lane *lane)
{
    const unsigned most_from_allocator = 1000;
    if (!lane)
        return;
    if (lane->nested_at != lane->cursor)
        lane->nested_calls = 0;
    lane->nested_at = lane->cursor;
    if (++lane->nested_calls == most_from_allocator)
        session_set_flag(SPOOL_CALLS_MISSED);
}

struct lane *hook_enter_slowly(uintptr_t place)
{
    if (session_phase() == SESSION_OVER)
        return NULL;
    if (guard_encloses(thread.guard, place)) {
        count_nested_call(thread.lane);
        return NULL;
    }
    if (thread.guard)
        session_set_flag(SPOOL_CALLS_MISSED);
    guard_set(place);
    if (!next.is_resolved)
        start_program();
    if (session_is_recording() && !(thread.lane && lane_is_recording(thread.lane)))
        start_thread();
    if (thread.lane && lane_is_recording(thread.lane))
        return thread.lane;
    guard_drop();
    return NULL;
}

void hook_ensure_next(void)
{
    if (next.is_resolved || thread.guard)
        return;
    guard_set(STACK_PLACE);
    start_program();
    guard_drop();
}

static void after_fork_in_child(void)
{
    if (system_is_off_limits())
        return;
    int saved_errno = errno;
    shields_forget_parent();
    session_forget_parent();
    if (session_phase() == SESSION_UNSTARTED)
        lineage_note_fork();
    if (thread.guard && thread.lane)
        lane_detach_from_parent(thread.lane);
    errno = saved_errno;
}

/* Other libraries' constructors may have made calls already. What needs the loader, or a libc that
 * is fully set up, has waited until now. */
__attribute__((constructor)) static void start_tracer(void)
{
    hook_ensure_next();
    if (session_phase() == SESSION_OVER)
        return;
    int saved_errno = errno;
    guard_set(STACK_PLACE);
    pthread_atfork(NULL, NULL, after_fork_in_child);
    guard_drop();
    if (settings.stack_every)
        unwinder_load();
    errno = saved_errno;
}
