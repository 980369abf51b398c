#include "tracer/preload/stacks/unwinder.h"

#include "tracer/preload/lane.h"
#include "tracer/preload/module.h"
#include "tracer/preload/stacks/unload.h"
#include "tracer/preload/thread.h"

#include <dlfcn.h>
#include <sched.h>
#include <sys/auxv.h>
#include <unistd.h>

/* How long a fork waits for other threads to leave libunwind. It takes them microseconds, unless
 * they wait for an allocator that has locked itself for the same fork. */
#define FORK_PATIENCE_NS UINT64_C(200000000)

/* More stack than the hook and libunwind take; a greater distance means another stack. */
#define MOST_OWN_STACK ((uintptr_t)64 << 10)

/* A lane's `unwinding`. */
enum {
    OUTSIDE = 0,
    ASKING,
    INSIDE,
};

static struct {
    __typeof__(unw_backtrace) *backtrace;
    __typeof__(unw_step) *step;
    struct stepper stepper;
    __typeof__(unw_set_caching_policy) *set_caching;
    unw_addr_space_t *space;
    struct module module, tracer, loader;
    bool reads_through_us; /* if not, it would fault on an imaginary frame */
} library;

/* Its release store pairs with the acquire in unwinder_capture, and publishes `library`. */
static _Atomic bool is_usable;

/* Both this and `unwinding` are sequentially consistent: a thread that enters and one that forks
 * each set their own and then read the other's, so at least one of them sees the other. */
static _Atomic int forks_under_way;

bool unwinder_holds(uintptr_t address)
{
    return module_holds(&library.module, address);
}

/* Saves the system call for the stack between here and the hook, and for the last page checked. */
static bool is_surely_readable(uintptr_t address)
{
    if (!thread.own_work || address % sizeof(unw_word_t))
        return false;
    uintptr_t used = thread.own_work - STACK_PLACE;
    return (used < MOST_OWN_STACK && address - STACK_PLACE < used) ||
           (thread.readable && (address & -SMALLEST_PAGE) == thread.readable);
}

/* A program that uses the same libunwind comes through here too. */
static int access_word(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int is_write,
                       void *context)
{
    (void)space, (void)context;
    if (thread.own_work && !is_write && frame_rule_read(address, value))
        return 0;
    if (!is_surely_readable(address)) {
        if (!is_readable(address))
            return -UNW_EINVAL;
        thread.readable = address & -SMALLEST_PAGE;
    }
    if (is_write)
        *(unw_word_t *)address = *value;
    else
        *value = *(const unw_word_t *)address;
    return 0;
}

static bool is_any_other_thread_unwinding(void)
{
    for (const struct lane *lane = lane_first(); lane; lane = lane->older) {
        if (lane != thread.lane && atomic_load(&lane->unwinding) != OUTSIDE)
            return true;
    }
    return false;
}

/* Keeps other threads out until after_fork_in_parent(). False if one would not leave. */
static bool clear_library(void)
{
    atomic_fetch_add(&forks_under_way, 1);
    if (system_is_off_limits())
        return false;
    uint64_t deadline = clock_nanoseconds(CLOCK_MONOTONIC) + FORK_PATIENCE_NS;
    while (is_any_other_thread_unwinding()) {
        if (clock_nanoseconds(CLOCK_MONOTONIC) >= deadline)
            return false;
        sched_yield();
    }
    return true;
}

static void before_fork(void)
{
    clear_library();
}

static void after_fork_in_parent(void)
{
    atomic_fetch_sub(&forks_under_way, 1);
}

static void after_fork_in_child(void)
{
    atomic_store(&forks_under_way, 0);
}

void unwinder_check_inheritance(void)
{
    for (struct lane *lane = lane_first_inherited(); lane; lane = lane->older) {
        /* libunwind also takes a lock when it frees an ending thread's cache. */
        if (atomic_load(&lane->unwinding) == INSIDE || lane_was_amid_thread_end(lane))
            atomic_store(&is_usable, false);
    }
    if (lane_first_inherited() && !atomic_load(&is_usable))
        session_set_flag(SPOOL_NO_UNWINDER);
}

#define QUOTE(name) #name
#define FIND(handle, name) ((__typeof__(name) *)dlsym(handle, QUOTE(name)))

/* Setting up a cursor reads the context, and off the stack that leaves a mark in `readable`. */
static bool reads_through_access_word(void)
{
    static unw_context_t context;
    unw_cursor_t cursor;
    thread.readable = 0;
    library.stepper.init_local(&cursor, &context);
    return thread.readable != 0;
}

static bool open_library(void)
{
    /* In the global scope, its _Unwind functions would take over the program's exceptions. */
    void *handle = dlopen("libunwind.so.8", RTLD_NOW | RTLD_LOCAL);
    if (!handle)
        return false;
    library.backtrace = FIND(handle, unw_backtrace);
    library.step = FIND(handle, unw_step);
    struct stepper *stepper = &library.stepper;
    stepper->init_local = FIND(handle, unw_init_local);
    stepper->get_reg = FIND(handle, unw_get_reg);
    stepper->each_state = FIND(handle, unw_reg_states_iterate);
    stepper->apply_state = FIND(handle, unw_apply_reg_state);
    __typeof__(unw_get_accessors) *get_accessors = FIND(handle, unw_get_accessors);
    library.set_caching = FIND(handle, unw_set_caching_policy);
    library.space = FIND(handle, unw_local_addr_space);
    if (!library.backtrace || !stepper->init_local || !library.step || !stepper->get_reg ||
        !stepper->each_state || !stepper->apply_state || !get_accessors || !library.set_caching ||
        !library.space)
        return false;
    library.module = module_at((uintptr_t)library.backtrace);
    library.tracer = module_of_tracer();
    library.loader = module_at((uintptr_t)dlsym(RTLD_DEFAULT, "__tls_get_addr"));

    get_accessors(*library.space)->access_mem = access_word;
    /* The first use of its thread-local data takes a lock of the loader's; later ones do not. */
    void *unused[1];
    library.backtrace(unused, 1);
    library.reads_through_us = reads_through_access_word();
    return pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) == 0;
}

void unwinder_load(void)
{
    struct shield shield;
    shield_raise(&shield);
    thread.own_work = STACK_PLACE;
    if (open_library()) {
        atomic_store_explicit(&is_usable, true, memory_order_release);
    } else {
        session_set_flag(SPOOL_NO_UNWINDER);
        while (dlerror()) /* the second call frees the message */
            continue;
    }
    thread.own_work = 0;
    shield_lower(&shield);
}

/* A thread that is inside when the policy changes never unlocks libunwind's cache. So the others
 * are kept out as for a fork. */
void unwinder_stop_caching(void)
{
    if (!atomic_load(&is_usable))
        return;
    if (clear_library()) {
        library.set_caching(*library.space, UNW_CACHE_NONE);
    } else {
        atomic_store(&is_usable, false);
        session_set_flag(SPOOL_NO_UNWINDER);
    }
    after_fork_in_parent();
}

/* Many times slower than unw_backtrace, whose cache cannot be emptied; but it checks every read. */
__attribute__((noinline)) static size_t step_from(ucontext_t *context, uintptr_t *buffer)
{
    unw_cursor_t cursor;
    size_t depth = 0;
    if (library.stepper.init_local(&cursor, (unw_context_t *)context) != 0)
        return 0;
    while (depth < UNWINDER_BUFFER_FRAMES && library.step(&cursor) > 0 &&
           library.stepper.get_reg(&cursor, UNW_REG_IP, &buffer[depth]) == 0)
        depth++;
    return depth;
}

__attribute__((noinline)) static size_t step_through_frames(uintptr_t *buffer)
{
    ucontext_t context;
    return getcontext(&context) == 0 ? step_from(&context, buffer) : 0;
}

static bool announce_unless_forking(struct lane *lane)
{
    if (__libc_single_threaded)
        return true;
    atomic_store(&lane->unwinding, ASKING);
    bool may_enter = atomic_load(&forks_under_way) == 0;
    atomic_store_explicit(&lane->unwinding, may_enter ? INSIDE : OUTSIDE, memory_order_relaxed);
    return may_enter;
}

/* Returns the guard, or 0 if libunwind may not be used now. Calls made meanwhile find the guard
 * free and are recorded: the loader may free the program's blocks when asked for thread-local data.
 */
static uintptr_t enter_library(struct lane *lane)
{
    if (!announce_unless_forking(lane))
        return 0;
    uintptr_t guard = thread.guard;
    thread.own_work = guard;
    thread.readable = 0;
    guard_drop();
    return guard;
}

static void leave_library(struct lane *lane, uintptr_t guard)
{
    guard_set(guard);
    thread.own_work = 0;
    atomic_store_explicit(&lane->unwinding, OUTSIDE, memory_order_release);
}

static bool teach(void *lane, uintptr_t return_address, struct frame_rule *rule)
{
    uintptr_t guard = enter_library(lane);
    if (!guard)
        return false;
    *rule = frame_rule_learn(&library.stepper, return_address);
    leave_library(lane, guard);
    return true;
}

static size_t unwind(struct lane *lane, struct unwinder *unwinder)
{
    /* A handler may have jumped out of libunwind, which may never be entered again. */
    atomic_store_explicit(&lane->unwinding, OUTSIDE, memory_order_release);
    uintptr_t *buffer = unwinder->buffer;
    size_t depth = 0;
    if (library.reads_through_us && unload_keeps_addresses_unique())
        depth = frame_walk(&unwinder->book, teach, lane, buffer, UNWINDER_BUFFER_FRAMES);
    uintptr_t guard = depth ? 0 : enter_library(lane);
    if (!guard)
        return depth;
    depth = unload_keeps_addresses_unique()
                ? (size_t)library.backtrace((void **)buffer, UNWINDER_BUFFER_FRAMES)
                : step_through_frames(buffer);
    leave_library(lane, guard);
    return depth <= UNWINDER_BUFFER_FRAMES ? depth : 0;
}

struct frames unwinder_capture(struct lane *lane, struct unwinder *unwinder, uintptr_t caller)
{
    /* The loader allocates while it moves the table of thread-local data that libunwind needs. */
    bool is_safe = atomic_load_explicit(&is_usable, memory_order_acquire) &&
                   !module_holds(&library.loader, caller);
    size_t found = is_safe ? unwind(lane, unwinder) : 0;
    uintptr_t *buffer = unwinder->buffer;
    size_t first = 0;
    while (first < found && module_holds(&library.tracer, buffer[first]))
        first++;
    found -= found > first && !buffer[found - 1]; /* some threads' stacks end in a null */
    if (first == found) {
        buffer[0] = caller;
        return (struct frames){buffer, 1};
    }
    size_t depth = found - first;
    return (struct frames){buffer + first,
                           depth < UNWINDER_MOST_FRAMES ? depth : UNWINDER_MOST_FRAMES};
}
