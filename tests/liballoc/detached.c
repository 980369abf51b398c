/* glibc calls free after a detached thread's destructors, when it trims its cache of stacks, and
 * hands that thread's stack, with the values of its keys, to a later one. */
#include "tests/liballoc/scenario.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void *idle(void *unused)
{
    usleep(2000);
    return unused;
}

static void *churn_marked_blocks(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    unsigned char mark = (unsigned char)random;
    unsigned char *blocks[64] = {0};
    for (size_t call = 0; call < 6000; call++) {
        unsigned char **block = &blocks[next_random(&random) % COUNT_OF(blocks)];
        CHECK(!*block || (*block)[20] == mark);
        free(*block);
        *block = memset(filled_block(32 + next_random(&random) % 200), mark, 32);
        if (call % 300 == 0)
            usleep(300);
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    return NULL;
}

/* With stacks of the usual size, so that a burst overflows the cache. */
static void start_detached(size_t count)
{
    for (pthread_t thread; count > 0; count--)
        CHECK(pthread_create(&thread, NULL, idle, NULL) == 0 && pthread_detach(thread) == 0);
}

static void idle_threads_beside_workers(void)
{
    for (uintptr_t round = 0; round < 100; round++) {
        start_detached(16);
        usleep(4000);
        start_detached(4);
        pthread_t workers[4];
        for (size_t i = 0; i < COUNT_OF(workers); i++)
            workers[i] = start_thread(churn_marked_blocks, (void *)(4 * round + i + 1));
        for (size_t i = 0; i < COUNT_OF(workers); i++)
            join_thread(workers[i]);
    }
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {SCENARIO(idle_threads_beside_workers)};
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
