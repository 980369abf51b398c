/* A process that frees a burst and makes no further call gets smaller, with threads or without. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <malloc.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

struct burst {
    size_t bytes, least, most;
    size_t survivor_every; /* or 0 */
    bool is_scattered;
};

static void run_burst(struct burst burst)
{
    size_t room = burst.bytes / burst.least + 1;
    void **blocks = pointer_table(room);
    uint64_t random = 1;
    size_t count = 0;
    for (size_t total = 0, size; total < burst.bytes; total += size) {
        size = burst.least + next_random(&random) % (burst.most - burst.least + 1);
        blocks[count++] = filled_block(size);
    }
    for (size_t done = 0; done < count; done++) {
        size_t index = done + (burst.is_scattered ? next_random(&random) % (count - done) : 0);
        if (!burst.survivor_every || (done + 1) % burst.survivor_every)
            free(blocks[index]);
        blocks[index] = blocks[done];
    }
    munmap(blocks, room * sizeof *blocks);
}

static size_t anonymous_bytes(void)
{
    return status_bytes("RssAnon:");
}

/* The wait only bounds a failure; how soon it is, is for the benchmarks. */
static void await_below(size_t bytes, void (*meanwhile)(void))
{
    for (int tries = 0; tries < 600 && anonymous_bytes() >= bytes; tries++) {
        usleep(50000);
        if (meanwhile)
            meanwhile();
    }
    CHECK_BELOW(anonymous_bytes(), bytes);
}

static void a_burst_is_back_at_its_last_free(void)
{
    skip_if_emulated();
    static const size_t ranges[][2] = {{16, 256}, {257, 1024}, {16, 16 * KIB}, {20 * KIB, 3 * MIB}};
    for (size_t i = 0; i < 2 * COUNT_OF(ranges); i++) {
        run_burst((struct burst){60 * MIB, ranges[i / 2][0], ranges[i / 2][1], 0, i % 2});
        CHECK_BELOW(anonymous_bytes(), 4 * MIB);
    }
    CHECK(la_validate() == 0);
}

static void so_is_a_small_one(void)
{
    skip_if_emulated();
    size_t before = anonymous_bytes();
    run_burst((struct burst){6 * MIB, 16, 4000, 0, true});
    CHECK_BELOW(anonymous_bytes(), before + MIB);
}

static void large_bursts_earn_no_patience(void)
{
    skip_if_emulated();
    CHECK(opaque(malloc(1024 * MIB))); /* untouched, so it must not count as in use */
    for (int i = 0; i < 5; i++)
        run_burst((struct burst){100 * MIB, 1000, 60000, 0, false});
    CHECK_BELOW(anonymous_bytes(), 4 * MIB);
}

/* Each survivor keeps its page, or two. */
static void pages_between_survivors_go_back(void)
{
    skip_if_emulated();
    run_burst((struct burst){100 * MIB, 1000, 1000, 50, false});
    CHECK_BELOW(anonymous_bytes(), 14 * MIB);
    CHECK(la_validate() == 0);
}

/* One survivor in each slab keeps its page and the slab's first. */
static void pages_inside_slabs_go_back(void)
{
    skip_if_emulated();
    struct burst burst = {64 * MIB, 128, 128, 131, false};
    run_burst(burst);
    CHECK_BELOW(anonymous_bytes(), 36 * MIB);
    size_t reserved = address_space_bytes();
    run_burst(burst);
    CHECK_BELOW(address_space_bytes(), reserved + 12 * MIB); /* the same slabs serve again */
    CHECK(la_validate() == 0);
}

/* Freed from the top down, a page is empty before the block that reaches into it is free. */
static void so_do_those_that_a_block_reached_into(void)
{
    skip_if_emulated();
    enum {
        COUNT = 200000
    };
    void **blocks = pointer_table(COUNT);
    for (size_t i = 0; i < COUNT; i++)
        blocks[i] = filled_block(208);
    for (size_t i = COUNT; i-- > 0;) {
        if ((uintptr_t)blocks[i] % (16 * KIB) >= KIB)
            free(blocks[i]);
    }
    malloc_trim(0);
    CHECK_BELOW(anonymous_bytes(), 14 * MIB);
}

/* A machine too slow to earn the allowance has no need of it. */
static void cycle_until_patient(size_t bytes)
{
    struct burst burst = {bytes, 30000, 60000, 0, false};
    for (int round = 0; round < 100; round++) {
        size_t before = page_faults();
        run_burst(burst);
        if (page_faults() - before < 20 && anonymous_bytes() > bytes)
            return;
    }
    bool is_memory_kept = false;
    CHECK(is_memory_kept);
}

static void one_small_call(void)
{
    free(filled_block(40));
}

static void a_hot_cycle_keeps_its_memory_until_it_ends(void)
{
    skip_if_emulated();
    cycle_until_patient(12 * MIB);
    await_below(2 * MIB, one_small_call);
}

static sem_t done, may_end;

static void *stay(void *unused)
{
    while (sem_wait(&may_end) != 0)
        continue;
    return unused;
}

static void beside_a_thread_it_ends_with_no_call(void)
{
    skip_if_emulated();
    start_thread(stay, NULL);
    for (int round = 0; round < 2; round++) { /* the second finds the sweeper asleep */
        cycle_until_patient(64 * MIB);
        await_below(3 * MIB, NULL);
        sleep(round ? 0 : 2);
    }
}

static void change_user(void)
{
    CHECK(seteuid(geteuid()) == 0);
}

static void signals_do_not_hold_the_sweeper_up(void)
{
    skip_if_emulated();
    start_thread(stay, NULL);
    cycle_until_patient(24 * MIB);
    await_below(3 * MIB, change_user);
}

static void the_last_thread_takes_the_allowance_along(void)
{
    skip_if_emulated();
    pthread_t thread = start_thread(stay, NULL);
    cycle_until_patient(24 * MIB);
    sem_post(&may_end);
    join_thread(thread);
    CHECK_BELOW(anonymous_bytes(), 3 * MIB);
}

static void *work_and_stay(void *unused)
{
    for (int round = 0; round < 10; round++)
        run_burst((struct burst){4 * MIB, 16, 6000, 0, true});
    sem_post(&done);
    return stay(unused);
}

static void *end_at_once(void *unused)
{
    return unused;
}

static void sleeping_threads_keep_no_blocks(void)
{
    skip_if_emulated();
    enum {
        THREADS = 16
    };
    for (int i = 0; i < 100; i++) /* these use up the sweeper's starts */
        join_thread(start_thread(end_at_once, NULL));
    for (int i = 0; i < THREADS; i++)
        start_thread(work_and_stay, NULL);
    for (int i = 0; i < THREADS; i++)
        sem_wait(&done);
    await_below(3 * MIB, NULL);
    CHECK(la_validate() == 0);
}

static void check_a_burst_goes_back(void)
{
    run_burst((struct burst){64 * MIB, 30000, 60000, 0, false});
    CHECK_BELOW(anonymous_bytes(), 4 * MIB);
}

static void purging_resumes_when_locking_ends(void)
{
    skip_if_emulated();
    if (mlockall(MCL_FUTURE) != 0)
        skip("no mlockall");
    pid_t child = fork();
    if (child == 0) {
        check_a_burst_goes_back();
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0 && munlockall() == 0);
    check_a_burst_goes_back();
}

static void purging_resumes_when_mallopt_says_so(void)
{
    skip_if_emulated();
    CHECK(mallopt(M_TRIM_THRESHOLD, -1));
    run_burst((struct burst){20 * MIB, 30000, 60000, 0, false});
    CHECK(anonymous_bytes() > 20 * MIB && mallopt(M_TRIM_THRESHOLD, 128 * KIB));
    CHECK_BELOW(anonymous_bytes(), 4 * MIB);
    check_a_burst_goes_back();
}

static void trim_takes_pages_that_were_locked(void)
{
    skip_if_emulated();
    void *blocks[100];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        if (mlock(blocks[i] = filled_block(60000), 60000) != 0)
            skip("may not lock 6 MiB");
    }
    size_t full = anonymous_bytes();
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    char *zeros = opaque(calloc(1, 500 * KIB));
    for (size_t i = 0; i < 500 * KIB; i++)
        CHECK(!zeros[i]);
    free(zeros);
    CHECK(munlockall() == 0);
    malloc_trim(0);
    CHECK_BELOW(anonymous_bytes(), full - 5 * MIB);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_burst_is_back_at_its_last_free),
        SCENARIO(so_is_a_small_one),
        SCENARIO(large_bursts_earn_no_patience),
        SCENARIO(pages_between_survivors_go_back),
        SCENARIO(pages_inside_slabs_go_back),
        SCENARIO(so_do_those_that_a_block_reached_into),
        SCENARIO(a_hot_cycle_keeps_its_memory_until_it_ends),
        SCENARIO(beside_a_thread_it_ends_with_no_call),
        SCENARIO(signals_do_not_hold_the_sweeper_up),
        SCENARIO(the_last_thread_takes_the_allowance_along),
        SCENARIO(sleeping_threads_keep_no_blocks),
        SCENARIO(purging_resumes_when_locking_ends),
        SCENARIO(purging_resumes_when_mallopt_says_so),
        SCENARIO(trim_takes_pages_that_were_locked),
    };
    sem_init(&done, 0, 0);
    sem_init(&may_end, 0, 0);
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
