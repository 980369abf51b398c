/* Does one thing through the la_ API, for test_reports.py to read what is said of it.
 *
 * usage: subject DEED [SIZE | PLUGIN...] */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t size = 40;
static char **arguments;

static char *make_block(void)
{
    return opaque(la_calloc(1, size));
}

static void drop_block(char *block)
{
    la_free(block);
}

static char *announced_block(void)
{
    char *block = make_block();
    printf("%p\n", (void *)block);
    fflush(stdout);
    return block;
}

static void overrun(void)
{
    char *block = announced_block();
    block[size] = 1;
    drop_block(block);
}

static void write_after_free(void)
{
    char *block = announced_block();
    drop_block(block);
    block[3] = 1;
}

static void double_free(void)
{
    char *block = announced_block();
    drop_block(block);
    la_free(block);
}

static void branch_on_uninitialised(void)
{
    char *block = opaque(la_malloc(size));
    if (block[0] == 1)
        puts("one");
    la_free(block);
}

static void write_to_freed_object(void)
{
    la_pool *pool = la_pool_create(size, 0);
    char *object = opaque(la_pool_alloc(pool));
    la_pool_free(pool, object);
    object[3] = 1;
    la_pool_destroy(pool);
}

static void lose_a_cycle(void)
{
    char **blocks[] = {(char **)make_block(), (char **)make_block(), (char **)make_block()};
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        *blocks[i] = (char *)blocks[(i + 1) % COUNT_OF(blocks)];
}

static void lose_one(void)
{
    make_block();
}

/* One whose only pointer was in a block that has been freed. */
static void lose_through_free(void)
{
    char **holder = la_malloc(100);
    *holder = make_block();
    la_free(opaque(holder));
}

static void *hold_for_ever(void *ready)
{
    char *volatile on_stack = make_block();
    pthread_barrier_wait(ready);
    while (on_stack)
        pause();
    return NULL;
}

static void keep_in_every_way(void)
{
    static __thread char *volatile in_thread;
    static char *volatile inside, *volatile past_the_end;
    static void *volatile empty;
    static char **volatile with_shut_page;
    size_t page = (size_t)getpagesize();
    in_thread = make_block();
    *(char **)in_thread = make_block();
    inside = make_block() + 5;
    past_the_end = make_block() + size;
    empty = la_malloc(0);
    with_shut_page = la_aligned_alloc(page, 2 * page);
    with_shut_page[page / sizeof(char *)] = make_block();
    CHECK(inside && past_the_end && empty && mprotect(with_shut_page, page, PROT_NONE) == 0);

    char **sparse = mmap(NULL, 1024 * MIB, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(sparse != MAP_FAILED);
    sparse[100 * MIB] = make_block();

    static pthread_barrier_t ready;
    pthread_barrier_init(&ready, NULL, 2);
    start_thread(hold_for_ever, &ready);
    pthread_barrier_wait(&ready);
    char *volatile in_frame = make_block();
    exit(in_frame == NULL);
}

static void *use_every_call(void *unused)
{
    char *block = la_realloc(memset(la_malloc(size), 1, size), 2 * size);
    CHECK(block[size - 1] == 1 && la_usable_size(block) == 2 * size);
    free(block);
    la_free(la_aligned_alloc(64, size));
    la_free(make_block());
    return unused;
}

static void make_calls(void)
{
    use_every_call(NULL);
}

static void behave(void)
{
    join_thread(start_thread(use_every_call, NULL));
    la_free(strdup("one heap"));
    la_pool *pool = la_pool_create(size, 0);
    la_pool_free(pool, memset(la_pool_alloc(pool), 1, size));
    la_pool_alloc(pool);
    la_pool_destroy(pool);
    CHECK(la_validate() == 0);
}

static void crash_elsewhere(void)
{
    make_block();
    *(char *)mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) = 1;
}

static void count_descriptors(void)
{
    behave();
    CHECK(open("/dev/null", O_RDONLY) == STDERR_FILENO + 1);
    CHECK(!dlsym(RTLD_DEFAULT, "_Unwind_RaiseException"));
    int ends[2];
    CHECK(pipe2(ends, 0) == 0);
}

/* The plugins are alike but for their frames, and the loader would put each where the last was. */
static void reload_plugins(void)
{
    for (int round = 0; round < 20; round++) {
        void *plugin = dlopen(arguments[round % 2], RTLD_NOW);
        CHECK(plugin);
        char *(*make)(void) = dlsym(plugin, "make_in_plugin");
        char *block = make();
        block[round == 19 ? 8 : 0] = 1;
        drop_block(block);
        CHECK(dlclose(plugin) == 0);
    }
}

static atomic_bool done;
static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;

static int allocate_in_callback(struct dl_phdr_info *module, size_t length, void *unused)
{
    (void)module;
    (void)length;
    pthread_mutex_lock(&table_lock);
    use_every_call(unused);
    pthread_mutex_unlock(&table_lock);
    return 0;
}

static void *walk_modules(void *unused)
{
    while (!done)
        dl_iterate_phdr(allocate_in_callback, unused);
    return NULL;
}

static void *allocate_under_lock(void *unused)
{
    allocate_in_callback(NULL, 0, unused);
    return NULL;
}

/* Each new thread, and each child, meets frames that libunwind has to look up. */
static void unwind_beside_the_loader(void)
{
    pthread_t walker = start_thread(walk_modules, NULL);
    for (int round = 0; round < 40; round++) {
        join_thread(start_thread(allocate_under_lock, NULL));
        pid_t child = fork();
        if (child == 0) {
            drop_block(make_block());
            _exit(0);
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
    }
    done = true;
    join_thread(walker);
}

/* Copies of a lost pointer on the stack would rightly keep its block from being reported. */
static void wipe_stack(void)
{
    char dead[16 * KIB];
    opaque(memset(dead, 0, sizeof dead));
}

int main(int argc, char **argv)
{
    static const struct scenario deeds[] = {
        SCENARIO(overrun),
        SCENARIO(write_after_free),
        SCENARIO(double_free),
        SCENARIO(branch_on_uninitialised),
        SCENARIO(write_to_freed_object),
        SCENARIO(lose_a_cycle),
        SCENARIO(lose_one),
        SCENARIO(lose_through_free),
        SCENARIO(keep_in_every_way),
        SCENARIO(make_calls),
        SCENARIO(behave),
        SCENARIO(crash_elsewhere),
        SCENARIO(count_descriptors),
        SCENARIO(reload_plugins),
        SCENARIO(unwind_beside_the_loader),
    };
    arguments = argv + 2;
    if (argc == 3)
        size = strtoul(argv[2], NULL, 10);
    for (size_t i = 0; argc > 1 && i < COUNT_OF(deeds); i++) {
        if (strcmp(argv[1], deeds[i].name) == 0) {
            deeds[i].run();
            wipe_stack();
            return 0;
        }
    }
    return 2;
}
