/* Limits of a whole machine or cgroup, which the caller has set. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* Takes up to `most` bytes and frees them. Returns how many there were. */
static size_t take_and_free(size_t size, size_t most, bool is_filled)
{
    void **chain = NULL;
    size_t total = 0;
    for (void **block; total < most && (block = is_filled ? filled_block(size) : malloc(size));) {
        *block = chain;
        chain = block;
        total += size;
    }
    while (chain) {
        void **next = *chain;
        free(chain);
        chain = next;
    }
    return total;
}

/* With room for about 200 MiB. */
static void strict_overcommit_refuses_and_recovers(void)
{
    static const size_t sizes[] = {3000, 100 * KIB, 5 * MIB, 10 * KIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        errno = 0;
        CHECK(take_and_free(sizes[i], SIZE_MAX, false) > 150 * MIB && errno == ENOMEM);
        void *block = realloc(malloc(100 * MIB), 150 * MIB);
        CHECK(block && la_validate() == 0);
        free(block);
    }
}

static void *fill_most_of_the_limit(void *size)
{
    take_and_free((size_t)size, 44 * MIB, true);
    return NULL;
}

/* With a limit of 100 MiB, in which glibc just fits: what is kept must make way, or this is killed.
 */
static void phases_fit_in_a_cgroup(void)
{
    static const size_t sizes[] = {500, 4 * MIB, 100 * KIB, 22 * MIB, 3000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        fill_most_of_the_limit((void *)sizes[i]);
        join_thread(start_thread(fill_most_of_the_limit, (void *)sizes[i]));
    }
}

static pthread_barrier_t barrier;

static void *allocate_and_wait(void *unused)
{
    for (size_t size = 1; size < 2000; size += 20)
        filled_block(size);
    pthread_barrier_wait(&barrier);
    return unused;
}

/* With 16 processors or more. */
static void many_processors_cost_little(void)
{
    pthread_t threads[100];
    pthread_barrier_init(&barrier, NULL, COUNT_OF(threads));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(allocate_and_wait, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
    CHECK(la_validate() == 0);
    CHECK_BELOW(resident_bytes(), 20 * MIB);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(strict_overcommit_refuses_and_recovers),
        SCENARIO(phases_fit_in_a_cgroup),
        SCENARIO(many_processors_cost_little),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
