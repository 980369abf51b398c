/* Ways of using memory that cost little under glibc. This program runs itself under both, and
 * liballoc may take a quarter more, and 2 MiB. It does not link liballoc. */
#include "tests/liballoc/scenario.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

struct shape {
    void (*make)(const struct shape *);
    size_t count, size;
    size_t detail; /* bytes used of each block, or its alignment */
    size_t beside; /* the size of a filled block that comes with each, or of all before */
};

static void use_the_ends(const struct shape *shape)
{
    for (size_t i = 0; i < shape->count; i++) {
        char *stack = opaque(malloc(shape->size));
        CHECK(stack);
        opaque(memset(stack + shape->size - shape->detail, 1, shape->detail));
        if (shape->beside)
            filled_block(shape->beside);
    }
}

static void use_the_ends_among_small_blocks(const struct shape *shape)
{
    for (size_t i = 0; i < shape->count; i++) {
        use_the_ends(&(struct shape){NULL, 1, shape->size, shape->detail, 0});
        for (size_t total = 0; total < shape->beside; total += 1000)
            filled_block(1000);
    }
}

static void *use_the_ends_in_thread(void *shape)
{
    use_the_ends(shape);
    return NULL;
}

static void use_the_ends_with_threads(const struct shape *shape)
{
    join_thread(start_thread(use_the_ends_in_thread, (void *)shape));
}

static void fill_and_then_use_the_ends(const struct shape *shape)
{
    for (size_t total = 0; total < shape->beside; total += shape->size)
        filled_block(shape->size);
    use_the_ends(&(struct shape){NULL, shape->count, shape->size, shape->detail, 0});
}

static void align(const struct shape *shape)
{
    for (size_t i = 0; i < shape->count; i++) {
        void *block = memalign(shape->detail, shape->size);
        CHECK(block && (uintptr_t)block % shape->detail == 0);
        opaque(memset(block, 1, shape->size));
        if (shape->beside)
            filled_block(shape->beside);
    }
}

static pthread_barrier_t barrier;

static void *allocate_and_stay(void *argument)
{
    const struct shape *shape = argument;
    for (size_t i = 0; i < shape->detail; i++)
        filled_block(shape->size);
    pthread_barrier_wait(&barrier);
    pause();
    return NULL;
}

static void start_allocating_threads(const struct shape *shape)
{
    pthread_barrier_init(&barrier, NULL, (unsigned)shape->count + 1);
    for (size_t i = 0; i < shape->count; i++)
        start_thread(allocate_and_stay, (void *)shape);
    pthread_barrier_wait(&barrier);
}

static void lock_first(const struct shape *shape)
{
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    start_allocating_threads(shape);
}

static void lock_last(const struct shape *shape)
{
    start_allocating_threads(shape);
    free(filled_block(20 * MIB));
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
}

static const struct shape shapes[] = {
    {use_the_ends, 1000, MIB, 16 * KIB, 0},
    {use_the_ends, 1000, 256 * KIB, 16 * KIB, 4000},
    {use_the_ends, 1000, 64 * KIB, 4 * KIB, 100},
    {use_the_ends, 1000, 24 * KIB, 4 * KIB, 0},
    {use_the_ends, 300, 128 * KIB, 64 * KIB, 0},
    {use_the_ends, 300, 512 * KIB, 16 * KIB, 100 * KIB},
    {use_the_ends, 100, 8 * MIB, 16 * KIB, 0},
    {use_the_ends, 1000, 9 * MIB, 4 * KIB, 0},
    {use_the_ends, 20, 40000 * KIB, 16 * KIB, 0},
    {use_the_ends_among_small_blocks, 1000, 1536 * KIB, 16 * KIB, 32 * KIB},
    {use_the_ends_among_small_blocks, 500, MIB, 16 * KIB, 64 * KIB},
    {use_the_ends_with_threads, 1000, 256 * KIB, 16 * KIB, 0},
    {fill_and_then_use_the_ends, 500, 256 * KIB, 16 * KIB, 64 * MIB},
    {fill_and_then_use_the_ends, 500, MIB, 16 * KIB, 64 * MIB},
    {fill_and_then_use_the_ends, 300, 256 * KIB, 16 * KIB, 2 * MIB},
    {fill_and_then_use_the_ends, 100, 8 * MIB, 16 * KIB, 16 * MIB},
    {align, 300, 4 * KIB, 2 * MIB, 0},
    {align, 1000, 100, 64 * KIB, 200},
    {align, 1000, 64, 16 * KIB, 0},
    {align, 200, 64 * KIB, 64 * KIB, 0},
    {align, 300, 40 * KIB, 512 * KIB, 0},
    {align, 100, 300 * KIB, 4 * MIB, 0},
    {lock_first, 8, 100, 1, 0},
    {lock_first, 8, 1000, 1500, 0},
    {lock_last, 8, 100, 100, 0},
};

/* RSS at the shape's end, without the pages of files. */
static size_t measure(size_t index, const char *preload)
{
    int ends[2];
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    if (child == 0) {
        char text[24];
        snprintf(text, sizeof text, "%zu", index);
        dup2(ends[1], STDOUT_FILENO);
        unsetenv("MALLOC_PERTURB_"); /* meson sets it, and glibc then fills every block */
        setenv("LD_PRELOAD", preload, 1);
        execl("/proc/self/exe", "against_glibc", "--shape", text, NULL);
        _exit(1);
    }
    close(ends[1]);
    size_t bytes;
    CHECK(read(ends[0], &bytes, sizeof bytes) == sizeof bytes);
    CHECK(waitpid(child, NULL, 0) == child);
    close(ends[0]);
    return bytes;
}

static void compare(void (*make)(const struct shape *))
{
    skip_if_emulated();
    const char *library = getenv("TEST_LIBALLOC");
    CHECK(library && access(library, R_OK) == 0);
    bool is_within = true;
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        if (shapes[i].make != make)
            continue;
        size_t theirs = measure(i, "");
        size_t ours = measure(i, library);
        fprintf(stderr, "shape %zu: %zu KiB; glibc %zu\n", i, ours / KIB, theirs / KIB);
        is_within &= ours <= theirs + theirs / 4 + 2 * MIB;
    }
    CHECK(is_within);
}

static void stacks_cost_what_is_used(void)
{
    compare(use_the_ends);
    compare(use_the_ends_with_threads);
    compare(use_the_ends_among_small_blocks);
}

static void stacks_after_filled_blocks_do_too(void)
{
    compare(fill_and_then_use_the_ends);
}

static void padding_is_not_resident(void)
{
    compare(align);
}

static void mlockall_locks_little_more_than_is_used(void)
{
    if (geteuid() != 0)
        skip("only root may lock so much");
    compare(lock_first);
    compare(lock_last);
}

int main(int argc, char **argv)
{
    if (argc == 3 && strcmp(argv[1], "--shape") == 0) {
        const struct shape *shape = &shapes[strtoul(argv[2], NULL, 10) % COUNT_OF(shapes)];
        shape->make(shape);
        size_t bytes = status_bytes("RssAnon:");
        _exit(write(STDOUT_FILENO, &bytes, sizeof bytes) != sizeof bytes);
    }
    static const struct scenario scenarios[] = {
        SCENARIO(stacks_cost_what_is_used),
        SCENARIO(stacks_after_filled_blocks_do_too),
        SCENARIO(padding_is_not_resident),
        SCENARIO(mlockall_locks_little_more_than_is_used),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
