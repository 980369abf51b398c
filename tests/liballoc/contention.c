/* When a thread moves to another arena. Whether real threads meet at a lock is up to the scheduler,
 * so the main thread plays the rival: it holds the locks until the other one sleeps on them.
 * meson.build has the settings that each scenario needs. */
#include "liballoc/include/liballoc.h"
#include "liballoc/tuned/arena.h"
#include "tests/liballoc/scenario.h"

#include <semaphore.h>
#include <unistd.h>

enum {
    ROUNDS = 50
};

enum rival {
    RIVAL_TAKES,
    RIVAL_FREES
};

static sem_t may_allocate;
static _Atomic int rounds_done;

/* Frees nothing, so that each round has one wait. */
static void *allocate_on_request(void *unused)
{
    for (int round = 0; round <= ROUNDS; round++) {
        sem_wait(&may_allocate);
        CHECK(la_malloc(2000));
        rounds_done++;
    }
    return unused;
}

static bool some_lock_has_a_sleeper(unsigned count)
{
    bool has_sleeper = false;
    for (unsigned i = 0; i < count; i++)
        has_sleeper |= arenas[i].lock.has_sleepers;
    return has_sleeper;
}

static void run_round(int round, unsigned held, enum rival rival)
{
    for (unsigned i = 0; i < held; i++) {
        lock_acquire(&arenas[i].lock);
        if (rival == RIVAL_TAKES)
            arenas[i].last_taker = &rival;
    }
    sem_post(&may_allocate);
    while (rounds_done == round && !some_lock_has_a_sleeper(held))
        usleep(100);
    for (unsigned i = 0; i < held; i++)
        lock_release(&arenas[i].lock);
    while (rounds_done == round)
        usleep(100);
}

static unsigned arenas_after_waits(enum rival rival)
{
    sem_init(&may_allocate, 0, 0);
    pthread_t thread = start_thread(allocate_on_request, NULL);
    run_round(0, 0, rival);
    if (options.node_count > 1)
        skip("the limit is shared between NUMA nodes");
    for (int round = 1; round <= ROUNDS; round++)
        run_round(round, la_arena_count(), rival);
    join_thread(thread);
    CHECK(la_validate() == 0);
    return la_arena_count();
}

static void takers_spread_up_to_a_limit_of_three(void)
{
    CHECK(arenas_after_waits(RIVAL_TAKES) == 3);
}

static void a_limit_of_one_keeps_them_together(void)
{
    CHECK(arenas_after_waits(RIVAL_TAKES) == 1);
}

static void a_thread_that_frees_drives_nobody_away(void)
{
    CHECK(arenas_after_waits(RIVAL_FREES) == 1);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(takers_spread_up_to_a_limit_of_three),
        SCENARIO(a_limit_of_one_keeps_them_together),
        SCENARIO(a_thread_that_frees_drives_nobody_away),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
