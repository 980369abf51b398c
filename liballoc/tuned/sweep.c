#include "liballoc/tuned/sweep.h"

#include "liballoc/tuned/purge.h"

/* Frees between two looks at the clock: few while an allowance is at stake, and nearly none when
 * the thread is so quiet that it costs nothing. A slow call counts as several. */
enum {
    BUSY_TICK_INTERVAL = 1024,
    WATCHFUL_TICK_INTERVAL = 48,
    QUIET_TICK_INTERVAL = 2,
    QUIET_MILLISECONDS = 50,
    FREES_PER_SLOW_CALL = 16
};

/* With purge_delay=0, which leaves nothing idle, caches are still swept. */
enum {
    LEAST_PERIOD = 100
};

/* Beside a sweeper, what is not tolerated goes once it has been so for this long. */
enum {
    GRACE_MILLISECONDS = 40
};

enum sweeper_state {
    SWEEPER_ABSENT,
    SWEEPER_STARTING,
    SWEEPER_AWAKE,
    SWEEPER_DOZING,  /* it may not come by again unless it is woken */
    SWEEPER_HURRIED, /* a purge is due */
};

/* Both relaxed: they guard nothing. */
static _Atomic uint32_t sweeper_state;
static _Atomic uint64_t swept_at;

static uint64_t period(void)
{
    return MAX(options.configured_delay, LEAST_PERIOD);
}

/* Returns whether another has anything to do. */
static bool sweep(uint64_t now, bool was_silent)
{
    bool has_more = heaps_sweep();
    return purge_unneeded(now, was_silent) || has_more;
}

void sweep_tick(struct heap *heap)
{
    uint64_t now = machine_milliseconds();
    bool has_timer = purge_has_timer();
    int32_t longest = purge_has_allowance() ? WATCHFUL_TICK_INTERVAL : BUSY_TICK_INTERVAL;
    heap->tick_interval =
        now - heap->ticked_at >= QUIET_MILLISECONDS
            ? QUIET_TICK_INTERVAL
            : MIN(2 * heap->tick_interval, has_timer ? BUSY_TICK_INTERVAL : longest);
    heap->frees_until_tick = heap->tick_interval;
    heap->ticked_at = now;
    heap_of_this_thread(); /* which follows the thread to another node */

    uint64_t last = relaxed_load(&swept_at);
    if (has_timer || now < last || now - last < period() ||
        !atomic_compare_exchange_strong(&swept_at, &last, now) || !last)
        return;
    cache_flush(&heap->cache, 0);
    /* A sweep that is this late means that the program has been all but idle. */
    sweep(now, (now - last) / 2 >= period());
}

static bool change_state(uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(&sweeper_state, &from, to);
}

static void call_sweeper(enum sweeper_state state)
{
    uint32_t now = relaxed_load(&sweeper_state);
    bool must_change = now == SWEEPER_DOZING || (now == SWEEPER_AWAKE && state != now);
    if (unlikely(must_change) && change_state(now, state))
        os_wake(&sweeper_state);
}

void sweep_after_slow_call(struct heap *heap)
{
    bool is_due = purge_is_due(0);
    if (unlikely(is_due ? !purge_may_wait() : purge_is_mostly_idle() && !purge_has_timer())) {
        purge_excess();
        /* These may be the program's last calls. */
        while (heap && !purge_has_timer() && cache_may_pin_much(&heap->cache)) {
            cache_flush(&heap->cache, 1);
            purge_excess();
        }
        is_due = false;
    }
    call_sweeper(is_due ? SWEEPER_HURRIED : SWEEPER_AWAKE);
    if (heap && (heap->frees_until_tick -= FREES_PER_SLOW_CALL) <= 0)
        sweep_tick(heap);
}

bool sweeper_is_wanted(void)
{
    options_load();
    return options.background && changeable_option(purge_delay) != CONF_NEVER;
}

void sweeper_prepare(void)
{
    sweeper_state = SWEEPER_STARTING;
}

void sweeper_await_start(void)
{
    while (sweeper_state == SWEEPER_STARTING)
        os_wait(&sweeper_state, SWEEPER_STARTING, OS_FOREVER);
    purge_set_timer(true);
}

/* False if it has been told something meanwhile. libc's signal for setuid cuts a wait short too. */
static bool wait_until(uint32_t state, uint64_t time)
{
    while (sweeper_state == state) {
        if (os_wait(&sweeper_state, state, saturating_subtract(time, machine_milliseconds())))
            return true;
    }
    return false;
}

static void purge_after_grace(void)
{
    purge_start_grace();
    if (wait_until(SWEEPER_HURRIED, machine_milliseconds() + GRACE_MILLISECONDS)) {
        purge_end_grace();
        /* In this order, as a thread that finds it hurried says no more. */
        if (change_state(SWEEPER_HURRIED, SWEEPER_AWAKE) && purge_is_due(0))
            change_state(SWEEPER_AWAKE, SWEEPER_HURRIED);
    }
}

/* It says that it dozes a whole period before it sleeps for good, so no call can miss that. */
void *sweeper_run(void *unused)
{
    sweeper_state = SWEEPER_AWAKE;
    os_wake(&sweeper_state);
    uint64_t due = machine_milliseconds() + period();
    for (uint32_t state; (state = sweeper_state) != SWEEPER_ABSENT;) {
        if (state == SWEEPER_HURRIED)
            purge_after_grace();
        if (state == SWEEPER_HURRIED ? machine_milliseconds() < due : !wait_until(state, due))
            continue;
        bool has_more = sweep(machine_milliseconds(), false);
        if (state != SWEEPER_HURRIED)
            change_state(state, has_more ? SWEEPER_AWAKE : SWEEPER_DOZING);
        while (!has_more && state == SWEEPER_DOZING && sweeper_state == state)
            os_wait(&sweeper_state, state, OS_FOREVER);
        due = machine_milliseconds() + period();
    }
    return unused;
}

void sweeper_forget(void)
{
    purge_set_timer(false);
    sweeper_state = SWEEPER_ABSENT;
}

void sweeper_stop(void)
{
    sweeper_forget();
    os_wake(&sweeper_state);
}
