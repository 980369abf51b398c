/* What the tuned allocator takes from the kernel and gives back, and how it copes with refusal. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

static void burst(size_t bytes, bool scattered)
{
    enum {
        MOST = 2000000,
        SURVIVOR_EVERY = 5000
    };
    void **blocks = pointer_table(MOST);
    uint64_t random = 1;
    size_t count = 0;
    for (size_t total = 0; total < bytes; count++) {
        size_t size = 16 + next_random(&random) % (count % 8 ? 240 : 4000);
        blocks[count] = filled_block(size);
        total += size;
    }
    for (size_t left = count; left > 0; left--) {
        size_t index = scattered ? next_random(&random) % left : left - 1;
        if (left % SURVIVOR_EVERY)
            free(blocks[index]);
        blocks[index] = blocks[left - 1];
    }
    munmap(blocks, MOST * sizeof *blocks);
}

static void light_use_for_three_seconds(size_t size)
{
    for (int i = 0; i < 60; i++) {
        free(filled_block(size));
        usleep(50000);
    }
}

static void a_burst_goes_back(void)
{
    skip_if_emulated();
    burst(400000000, true);
    light_use_for_three_seconds(32);
    CHECK_BELOW(resident_bytes(), 60 * MIB);
    CHECK(la_validate() == 0);
}

/* Bursts in quick succession teach the allocator to keep the memory; time has to undo that. */
static void repeated_bursts_go_back(void)
{
    skip_if_emulated();
    for (int i = 0; i < 3; i++)
        burst(150 * MIB, false);
    light_use_for_three_seconds(1000);
    CHECK_BELOW(resident_bytes(), 30 * MIB);
}

static void trim_gives_back_at_once(void)
{
    skip_if_emulated();
    burst(20 * MIB, false);
    free(filled_block(20 * MIB));
    CHECK(malloc_trim(0) == 1);
    CHECK_BELOW(resident_bytes(), 5 * MIB);
    CHECK(malloc_trim(0) == 0);
}

static void check_untouched(size_t size, size_t count, bool zeroed, size_t allowed)
{
    size_t before = resident_bytes();
    for (size_t i = 0; i < count; i++) {
        char *block = opaque(zeroed ? calloc(1, size) : malloc(size));
        CHECK(block);
        block[0] = 1;
        opaque(block);
        filled_block(200);
    }
    CHECK_BELOW(resident_bytes(), before + allowed);
}

static void untouched_blocks_cost_nothing(void)
{
    skip_if_emulated();
    check_untouched(8 * MIB, 100, false, 2 * MIB);
    check_untouched(8 * MIB, 100, true, 2 * MIB);
    check_untouched(2000 * MIB, 1, true, 1 * MIB);
    check_untouched(300 * KIB, 1000, false, 10 * MIB);
    check_untouched(300 * KIB, 1000, true, 10 * MIB);
}

static void untouched_blocks_after_filled_ones_cost_little(void)
{
    skip_if_emulated();
    static const size_t sizes[] = {100 * KIB, 3 * MIB, 9 * MIB};
    for (size_t s = 0; s < COUNT_OF(sizes); s++) {
        for (size_t total = 0; total < 60 * MIB; total += sizes[s])
            filled_block(sizes[s]);
        check_untouched(sizes[s], 400, false, 24 * MIB);
    }
}

/* Faults show a read on any kernel. It costs a page too where there is no shared one of zeros. */
static void untouched_blocks_are_seldom_read(void)
{
    skip_if_emulated();
    enum {
        COUNT = 2000
    };
    size_t before = page_faults();
    for (size_t i = 0; i < COUNT; i++)
        CHECK(opaque(malloc(64 * KIB)));
    CHECK_BELOW(page_faults() - before, COUNT + COUNT / 2); /* one each is for the header */
}

static void a_sparse_table_gets_no_huge_pages(void)
{
    skip_if_emulated();
    if (huge_pages_are("always"))
        skip("the system asks for them, as it does under glibc");
    char *table = opaque(calloc(512, MIB));
    CHECK(table);
    for (size_t offset = 0; offset < 512 * MIB; offset += MIB)
        table[offset] = 1;
    CHECK_BELOW(resident_bytes(), 8 * MIB);
    free(opaque(table));
}

static void alternate_frees_leave_few_mappings(void)
{
    skip_if_emulated();
    enum {
        COUNT = 30000
    };
    void **blocks = pointer_table(COUNT);
    for (size_t i = 0; i < COUNT; i++)
        CHECK((blocks[i] = malloc(MIB + 4096)));
    for (size_t i = 0; i < COUNT; i += 2)
        free(blocks[i]);
    malloc_trim(0);
    CHECK_BELOW(mapping_count(), 5000);
    CHECK(la_validate() == 0);
}

static void exhaust_and_recover(__rlimit_resource_t resource, size_t size)
{
    CHECK(setrlimit(resource, &(struct rlimit){400000 * KIB, 400000 * KIB}) == 0);
    void **chain = NULL;
    size_t total = 0;
    void *survivor = NULL;
    for (void **block; (block = malloc(size)); total += size) {
        *block = chain;
        chain = block;
        if (!survivor && total >= 200 * MIB)
            survivor = filled_block(1000);
    }
    CHECK(errno == ENOMEM && total >= 330 * MIB && la_validate() == 0);
    while (chain) {
        void **next = *chain;
        free(chain);
        chain = next;
    }
    free(filled_block(100 * MIB));
    /* More than lies on either side of the survivor, and too much to copy. */
    void *block = realloc(malloc(280 * MIB), 320 * MIB);
    CHECK(block && la_validate() == 0);
    free(block);
    free(survivor);
}

static void exhausted_address_space_recovers(void)
{
    skip_if_emulated();
    static const size_t sizes[] = {128, 3000, 100 * KIB, 5 * MIB, 64};
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        exhaust_and_recover(RLIMIT_AS, sizes[i]);
}

/* The limit on writable private memory counts as strict overcommit does, for one process. */
static void exhausted_commit_recovers(void)
{
    skip_if_emulated();
    exhaust_and_recover(RLIMIT_DATA, 500);
}

static void filter_system_call(unsigned number, unsigned action)
{
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    install_filter(program, COUNT_OF(program));
}

static void refused_system_calls_change_nothing(void)
{
    static const unsigned refused[] = {SYS_mprotect, SYS_madvise, SYS_mremap, SYS_munmap};
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        filter_system_call(refused[i], SECCOMP_RET_ERRNO | EINVAL);
        errno = EDOM;
        burst(40 * MIB, false);
        errno = EDOM;
        char *block = realloc(filled_block(30 * MIB), 70 * MIB);
        CHECK(block && block[30 * MIB - 1] == 0x5a);
        free(block);
        malloc_trim(0);
        CHECK(errno == EDOM);
        for (size_t size = 100 * KIB; size < 20 * MIB; size *= 4) {
            block = calloc(1, size);
            CHECK(block && !block[0] && memcmp(block, block + 1, size - 1) == 0);
            free(opaque(memset(block, 1, size)));
        }
        CHECK(la_validate() == 0);
    }
}

static void protected_blocks_are_not_read(void)
{
    size_t page = (size_t)getpagesize();
    for (size_t i = 0; i < 300; i++) {
        void *block = memalign(page, 16 * page);
        CHECK(block && mprotect(memset(block, 1, 16 * page), 16 * page, PROT_NONE) == 0);
    }
}

/* With a second thread, pages are looked at in another way. */
static void *protect_blocks(void *unused)
{
    protected_blocks_are_not_read();
    return unused;
}

static void nor_are_they_read_beside_threads(void)
{
    join_thread(start_thread(protect_blocks, NULL));
}

static void calloc_reuses_mappings(void)
{
    for (size_t i = 0; i < 3; i++) {
        char *block = opaque(calloc(5, MIB));
        CHECK(block && !block[0] && memcmp(block, block + 1, 5 * MIB - 1) == 0);
        free(opaque(memset(block, 1, 5 * MIB)));
    }
}

static void hopeless_requests_strand_nothing(void)
{
    skip_if_emulated();
    for (size_t round = 0; round < 500; round++) {
        void *blocks[4];
        for (size_t i = 0; i < 4; i++)
            CHECK((blocks[i] = opaque(malloc(400 * KIB))));
        for (size_t i = 0; i < 3; i++)
            free(blocks[i]);
        CHECK(!opaque(malloc(opaque_size((size_t)1 << 47))));
        free(blocks[3]);
    }
    CHECK_BELOW(mapping_count(), 100);
    CHECK(la_validate() == 0);
}

static void a_locked_page_damages_nothing(void)
{
    char *blocks[40];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(200 * KIB);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        if (i == 5)
            malloc_trim(0);
        if (i == 7 && mlock(blocks[i] + 100 * KIB, 32) != 0)
            skip("no mlock");
        free(blocks[i]);
    }
    malloc_trim(0);
    CHECK(la_validate() == 0);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_burst_goes_back),
        SCENARIO(repeated_bursts_go_back),
        SCENARIO(trim_gives_back_at_once),
        SCENARIO(untouched_blocks_cost_nothing),
        SCENARIO(untouched_blocks_after_filled_ones_cost_little),
        SCENARIO(untouched_blocks_are_seldom_read),
        SCENARIO(a_sparse_table_gets_no_huge_pages),
        SCENARIO(alternate_frees_leave_few_mappings),
        SCENARIO(exhausted_address_space_recovers),
        SCENARIO(exhausted_commit_recovers),
        SCENARIO(refused_system_calls_change_nothing),
        SCENARIO(protected_blocks_are_not_read),
        SCENARIO(nor_are_they_read_beside_threads),
        SCENARIO(calloc_reuses_mappings),
        SCENARIO(hopeless_requests_strand_nothing),
        SCENARIO(a_locked_page_damages_nothing),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
