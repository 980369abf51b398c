/* Where blocks lie on a machine with two NUMA nodes, of which each has half of the processors. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <linux/mempolicy.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    BLOCK_COUNT = 4000,
    LOCAL_PERCENT = 95
};

struct batch {
    char *blocks[BLOCK_COUNT];
};

static void move_to(unsigned node)
{
    cpu_set_t cores;
    CPU_ZERO(&cores);
    CPU_SET(node * (size_t)sysconf(_SC_NPROCESSORS_ONLN) / 2, &cores);
    unsigned actual;
    CHECK(sched_setaffinity(0, sizeof cores, &cores) == 0 && getcpu(NULL, &actual) == 0);
    CHECK(actual == node);
}

static unsigned node_of(const void *address)
{
    unsigned node;
    CHECK(syscall(SYS_get_mempolicy, &node, NULL, 0, address, MPOL_F_NODE | MPOL_F_ADDR) == 0);
    return node;
}

/* Kinds of block, each judged by itself: small, cached, medium and large. */
static size_t kind_of(size_t index)
{
    return index % 1000 == 999 ? 3 : index % 50 == 0 ? 2 : index % 5 == 0;
}

static size_t size_of(size_t index)
{
    static const size_t least[] = {16, 1100, 8 * KIB, MIB};
    return least[kind_of(index)] + index * 16 % 900;
}

/* With huge pages for all mappings, one may span the large blocks of two threads that work at once.
 * The four of a batch are then too few to be judged apart from the rest. */
static bool may_share_huge_pages;

static bool huge_pages_are_always_on(void)
{
    char mode[64] = "";
    FILE *file = fopen("/sys/kernel/mm/transparent_hugepage/enabled", "re");
    CHECK(file && fgets(mode, sizeof mode, file) && fclose(file) == 0);
    return strstr(mode, "[always]") != NULL;
}

static void check_placement(const struct batch *batch, unsigned node)
{
    size_t all[4] = {0};
    size_t local[4] = {0};
    for (size_t i = 0; i < BLOCK_COUNT; i++) {
        all[kind_of(i)]++;
        local[kind_of(i)] += node_of(batch->blocks[i] + size_of(i) / 2) == node;
    }
    fprintf(stderr, "on node %u: %zu/%zu small, %zu/%zu cached, %zu/%zu medium, %zu/%zu large\n",
            node, local[0], all[0], local[1], all[1], local[2], all[2], local[3], all[3]);
    CHECK((local[0] + local[1] + local[2] + local[3]) * 100 >= BLOCK_COUNT * LOCAL_PERCENT);
    for (size_t kind = 0; kind < (may_share_huge_pages ? 3U : 4U); kind++)
        CHECK(local[kind] * 100 >= all[kind] * LOCAL_PERCENT);
}

static void fill(struct batch *batch)
{
    for (size_t i = 0; i < BLOCK_COUNT; i++)
        batch->blocks[i] = filled_block(size_of(i));
}

static void empty(struct batch *batch)
{
    for (size_t i = 0; i < BLOCK_COUNT; i++)
        free(batch->blocks[i]);
}

static void *work_on_node(void *node)
{
    static struct batch batch;
    move_to((unsigned)(uintptr_t)node);
    fill(&batch);
    check_placement(&batch, (unsigned)(uintptr_t)node);
    empty(&batch);
    return NULL;
}

static void a_thread_follows_one_that_ended_elsewhere(void)
{
    for (uintptr_t round = 0; round < 4; round++)
        join_thread(start_thread(work_on_node, (void *)(round % 2)));
}

static void a_thread_that_moves_takes_local_memory(void)
{
    for (uintptr_t round = 0; round < 4; round++)
        work_on_node((void *)(round % 2));
    CHECK(la_validate() == 0);
}

static struct batch exchanged[2];
static pthread_barrier_t barrier;

static void *produce_and_consume(void *argument)
{
    unsigned node = (unsigned)(uintptr_t)argument;
    move_to(node);
    for (int round = 0; round < 3; round++) {
        fill(&exchanged[node]);
        check_placement(&exchanged[node], node);
        pthread_barrier_wait(&barrier);
        empty(&exchanged[1 - node]);
        pthread_barrier_wait(&barrier);
    }
    return NULL;
}

static void freed_blocks_go_back_to_their_node(void)
{
    may_share_huge_pages = huge_pages_are_always_on();
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t other = start_thread(produce_and_consume, (void *)1);
    produce_and_consume((void *)0);
    join_thread(other);
    may_share_huge_pages = false;
}

static void a_policy_decides_over_the_thread(void)
{
    unsigned long nodes = 1 << 1;
    move_to(0);
    CHECK(syscall(SYS_set_mempolicy, MPOL_BIND, &nodes, 8 * sizeof nodes) == 0);
    fill(&exchanged[0]);
    check_placement(&exchanged[0], 1);
}

/* The caller has put this process in a cpuset whose memory is node 1. */
static void a_cpuset_decides_over_the_thread(void)
{
    move_to(0);
    fill(&exchanged[0]);
    check_placement(&exchanged[0], 1);
}

static void a_full_node_falls_back(void)
{
    move_to(1);
    size_t memory = (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)getpagesize();
    size_t on_node[2] = {0};
    for (size_t total = 0; total < memory / 5 * 3; total += 200 * KIB)
        on_node[node_of((char *)filled_block(200 * KIB) + 100 * KIB)]++;
    CHECK(on_node[0] > 0 && on_node[1] > on_node[0]);
}

static void statistics_are_by_node(void)
{
    for (unsigned node = 0; node < 2; node++) {
        move_to(node);
        filled_block((node + 1) * 4 * MIB);
        for (size_t i = 0; i < 2000; i++)
            filled_block((size_t)(node + 1) * 1000);
    }
    struct la_stats stats;
    size_t sum = 0;
    CHECK(la_node_count() == 2 && la_get_node_stats(2, &stats) == -1);
    for (unsigned node = 0; node < 2; node++) {
        CHECK(la_get_node_stats(node, &stats) == 0 && stats.large_blocks == 1);
        CHECK(stats.in_use / MIB / (node + 1) == 5);
        sum += stats.in_use;
    }
    la_get_stats(&stats);
    CHECK(stats.in_use == sum);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_thread_follows_one_that_ended_elsewhere),
        SCENARIO(a_thread_that_moves_takes_local_memory),
        SCENARIO(freed_blocks_go_back_to_their_node),
        SCENARIO(a_policy_decides_over_the_thread),
        SCENARIO(a_cpuset_decides_over_the_thread),
        SCENARIO(a_full_node_falls_back),
        SCENARIO(statistics_are_by_node),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
