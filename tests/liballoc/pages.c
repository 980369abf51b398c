/* The state of the pages under the blocks: huge, locked, advised, or counted against a limit. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define HUGE_PAGE (2 * MIB)

/* A line of /proc/self/smaps for the mapping around an address, after the field's name. */
static const char *mapping_field(const void *address, const char *field)
{
    static char line[512];
    FILE *file = fopen("/proc/self/smaps", "r");
    CHECK(file);
    for (bool is_inside = false; !is_inside || strncmp(line, field, strlen(field)) != 0;) {
        CHECK(fgets(line, sizeof line, file));
        char *rest;
        uintptr_t start = strtoul(line, &rest, 16);
        if (*rest == '-')
            is_inside = (uintptr_t)address - start < strtoul(rest + 1, NULL, 16) - start;
    }
    fclose(file);
    return line + strlen(field);
}

static void filled_blocks_may_have_huge_pages(void)
{
    skip_if_emulated();
    for (int i = 0; i < 8; i++) /* a bad record must not count against them */
        CHECK(opaque(malloc(4 * MIB)) && opaque(calloc(4, MIB)));
    static const size_t sizes[] = {6 * MIB, 16 * MIB, 80 * MIB};
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        size_t size = sizes[i / 2];
        char *block = i % 2 ? malloc(size) : calloc(1, size);
        CHECK(block);
        opaque(memset(block, 1, size));
        CHECK(!strstr(mapping_field(block + size / 2, "VmFlags:"), " nh"));
        if (huge_pages_are("always"))
            CHECK(strtoul(mapping_field(block + size / 2, "AnonHugePages:"), NULL, 10) > 0);
        free(block);
    }
}

static uint64_t table_entry(const char *path, uint64_t index)
{
    uint64_t entry;
    int file = open(path, O_RDONLY);
    if (file < 0 || pread(file, &entry, sizeof entry, (off_t)(index * sizeof entry)) < 0)
        skip("only root sees the flags of pages");
    close(file);
    return entry;
}

static bool is_in_huge_page(const void *address)
{
    uint64_t entry = table_entry("/proc/self/pagemap", (uintptr_t)address / (size_t)getpagesize());
    return table_entry("/proc/kpageflags", entry & (((uint64_t)1 << 55) - 1)) >> KPF_THP & 1;
}

static void check_survivors_hold_no_huge_page(size_t size)
{
    static char *blocks[4096];
    size_t count = 32 * MIB / size;
    size_t stride = MIB / size;
    for (size_t i = 0; i < count; i++)
        blocks[i] = filled_block(size);
    if (!is_in_huge_page(blocks[count - 1]))
        skip("no huge pages");
    for (size_t i = 0; i < count; i++) {
        if (i % stride)
            free(blocks[i]);
    }
    malloc_trim(0);
    size_t held = 0;
    for (size_t i = 0; i < count; i += stride) {
        held += is_in_huge_page(blocks[i]) ? HUGE_PAGE : 0;
        free(blocks[i]);
    }
    CHECK_BELOW(held, 2 * HUGE_PAGE);
    malloc_trim(0);
}

static void a_partly_purged_huge_page_is_split(void)
{
    skip_if_emulated();
    check_survivors_hold_no_huge_page(64000);
    check_survivors_hold_no_huge_page(10000);
}

static void a_fork_leaves_no_huge_page_to_be_copied_in_part(void)
{
    skip_if_emulated();
    static char *blocks[2048];
    const size_t count = sizeof blocks / sizeof *blocks;
    for (size_t i = 0; i < count; i++)
        blocks[i] = filled_block(i % 2 ? 500 : 10000);
    if (!is_in_huge_page(blocks[count - 2]))
        skip("no huge pages");
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    CHECK(waitpid(child, NULL, 0) == child);
    for (size_t i = 0; i < count; i++) {
        CHECK(!is_in_huge_page(blocks[i]));
        free(blocks[i]);
    }
}

static void a_shrunk_mapping_holds_no_huge_page(void)
{
    skip_if_emulated();
    char *block = filled_block(12 * MIB);
    size_t kept = 2 * HUGE_PAGE - (uintptr_t)block % HUGE_PAGE + 100 * KIB;
    if (!is_in_huge_page(block + kept - 1))
        skip("no huge pages");
    CHECK(realloc(opaque(block), kept) == block);
    malloc_trim(0);
    CHECK(!is_in_huge_page(block + kept - 1));
    free(block);
}

static void lock_as_ordinary_user(void)
{
    skip_if_emulated();
    if (setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MIB, 8 * MIB}) != 0)
        skip("may not lock 8 MiB");
    CHECK(getuid() != 0 || setuid(65534) == 0);
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
}

static void *allocate_a_little(void *unused)
{
    for (size_t size = 1; size < 1000; size += 10)
        filled_block(size);
    return unused;
}

static void use_locked_memory(void)
{
    for (size_t i = 0; i < 1000; i++)
        filled_block(1000);
    join_thread(start_thread(allocate_a_little, NULL));
    for (size_t size = 100 * KIB; size < 2 * MIB; size += size / 2)
        free(filled_block(size));
    CHECK(la_validate() == 0);
}

static void an_ordinary_user_locks_first(void)
{
    lock_as_ordinary_user();
    use_locked_memory();
}

static void an_ordinary_user_locks_after_a_burst(void)
{
    void *blocks[100];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(i ? 100 * KIB : 20 * MIB);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    lock_as_ordinary_user();
    use_locked_memory();
}

/* Each limit leaves room for the new size, but not for the old one beside it. */
static void realloc_needs_only_the_growth(void)
{
    skip_if_emulated();
    size_t before = address_space_bytes();
    for (size_t size = 50 * MIB; size > 10 * MIB; size -= 15 * MIB) {
        size_t limit = status_bytes("VmData:") + size * 5 / 2;
        CHECK(setrlimit(RLIMIT_DATA, &(struct rlimit){limit, RLIM_INFINITY}) == 0);
        char *block = opaque(malloc(size));
        CHECK(block);
        block[size - 1] = 1;
        CHECK((block = realloc(block, 2 * size)) && block[size - 1] == 1);
        CHECK(!realloc(opaque(block), 3 * size) && block[size - 1] == 1);
        free(block);
        malloc_trim(0);
        CHECK_BELOW(address_space_bytes(), before + 4 * MIB);
    }
}

static void a_real_time_reserve_stays(void)
{
    skip_if_emulated();
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1 && mallopt(M_MMAP_MAX, 0) == 1);
    free(filled_block(64 * MIB));
    size_t before = page_faults();
    for (size_t size = 100; size < 16 * MIB; size *= 7) {
        for (size_t total = 0; total < 2 * MIB; total += size)
            filled_block(size);
    }
    void *grown = realloc(filled_block(MIB), 8 * MIB);
    void *aligned = memalign(4096, 2 * MIB);
    void *zeroed = calloc(4, MIB);
    CHECK(grown && aligned && zeroed);
    memset(grown, 1, 8 * MIB);
    memset(aligned, 1, 2 * MIB);
    CHECK_BELOW(page_faults() - before, 20);
    CHECK(mallinfo2().hblks == 0);
    free(grown);
    free(aligned);
    free(zeroed);
}

static void check_later_blocks_are_ordinary(size_t size)
{
    char *blocks[] = {filled_block(size / 2), filled_block(size / 4), valloc(size)};
    CHECK(blocks[2]);
    memset(blocks[2], 0x5a, size);
    pid_t child = fork();
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        CHECK(blocks[i][size / 8] == 0x5a);
        CHECK(!strstr(mapping_field(blocks[i] + size / 8, "VmFlags:"), " dd"));
        free(blocks[i]);
    }
    if (child == 0)
        _exit(la_validate());
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void advice_ends_with_its_block(void)
{
    skip_if_emulated();
    static const int advice[] = {MADV_DONTFORK, MADV_WIPEONFORK, MADV_DONTDUMP};
    static const size_t sizes[] = {128 * KIB, 600 * KIB, 3 * MIB, 33 * MIB};
    size_t page = (size_t)getpagesize();
    for (size_t s = 0; s < COUNT_OF(sizes); s++) {
        for (size_t a = 0; a <= COUNT_OF(advice); a++) {
            char *block = sizes[s] >= MIB && a % 2 ? malloc(sizes[s] + page) : valloc(sizes[s]);
            char *pages = block + -(uintptr_t)block % page;
            CHECK(block && (a < COUNT_OF(advice) ? madvise(pages, sizes[s], advice[a])
                                                 : mprotect(pages, sizes[s], PROT_READ)) == 0);
            free(block);
            check_later_blocks_are_ordinary(sizes[s]);
        }
    }
}

static char *kept_from_forks(char *block, size_t size)
{
    size_t page = (size_t)getpagesize();
    size_t lead = -(uintptr_t)block % page;
    CHECK(block && madvise(block + lead, (size - lead) / page * page, MADV_DONTFORK) == 0);
    return block;
}

static void check_child_sees_new_blocks(void)
{
    static char *blocks[200];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(60000);
    pid_t child = fork();
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(opaque(memset(blocks[i], 1, 60000)));
    if (child == 0)
        _exit(0);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

/* glibc maps each size until it has freed one such block, and so both of a pair. */
static void advice_ends_where_glibc_would_unmap(void)
{
    skip_if_emulated();
    for (size_t size = 128 * KIB; size < MIB; size += 250 * KIB) {
        char *first = kept_from_forks(malloc(size), size);
        char *second = kept_from_forks(malloc(size), size);
        free(first);
        free(second);
        check_child_sees_new_blocks();
    }
}

static void advice_ends_with_a_shrunk_tail(void)
{
    skip_if_emulated();
    for (size_t i = 0; i < 40; i++)
        filled_block(2 * MIB);
    for (size_t kept = 100; kept < MIB; kept *= 20) {
        char *block = realloc(kept_from_forks(filled_block(2 * MIB), 2 * MIB), kept);
        check_child_sees_new_blocks();
        free(block);
        check_child_sees_new_blocks();
    }
}

static void advice_ends_when_mappings_have_run_out(void)
{
    skip_if_emulated();
    CHECK(mallopt(M_MMAP_MAX, 1) && opaque(valloc(MIB)));
    for (size_t size = 2 * MIB; size >= 128 * KIB; size /= 4) {
        free(kept_from_forks(valloc(size), size));
        check_child_sees_new_blocks();
    }
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(filled_blocks_may_have_huge_pages),
        SCENARIO(a_partly_purged_huge_page_is_split),
        SCENARIO(a_fork_leaves_no_huge_page_to_be_copied_in_part),
        SCENARIO(a_shrunk_mapping_holds_no_huge_page),
        SCENARIO(an_ordinary_user_locks_first),
        SCENARIO(an_ordinary_user_locks_after_a_burst),
        SCENARIO(realloc_needs_only_the_growth),
        SCENARIO(a_real_time_reserve_stays),
        SCENARIO(advice_ends_with_its_block),
        SCENARIO(advice_ends_where_glibc_would_unmap),
        SCENARIO(advice_ends_with_a_shrunk_tail),
        SCENARIO(advice_ends_when_mappings_have_run_out),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
