/* A writer is killed at random moments, and is looked at after every single instruction.
 *
 * The writer keeps a table of blocks at the root, and changes it as a careful program does: it
 * fills a block before it links it, and unlinks a block before it frees it. So after any crash
 * every linked block must be whole, and at most one other block may be in use. */
#include "tests/liballoc/file_heap/fixture.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    SLOTS = 24,
    KILLS = 500,
    KILLS_PER_FILE = 10
};

#ifdef __x86_64__
#define CAN_STEP true
#else
#define CAN_STEP false
#endif

struct table {
    _Atomic la_offset slots[SLOTS]; /* sequentially consistent, to keep the order above */
};

static unsigned char filling(la_offset block)
{
    return (unsigned char)(block / 16 | 1);
}

static struct table *table_of(la_file_heap *heap)
{
    if (!la_file_heap_root(heap)) {
        la_offset root = la_file_heap_alloc(heap, sizeof(struct table));
        memset(la_file_heap_pointer(heap, root), 0, sizeof(struct table));
        CHECK(la_file_heap_set_root(heap, root) == 0);
    }
    return la_file_heap_pointer(heap, la_file_heap_root(heap));
}

/* Only the ends of a block are filled, so that most of the writer's time goes to the heap. */
static unsigned char *last_byte(la_file_heap *heap, la_offset block)
{
    size_t size = la_file_heap_usable_size(heap, block);
    CHECK(size);
    return la_file_heap_pointer(heap, block + size - 1);
}

static void toggle(la_file_heap *heap, _Atomic la_offset *slot, size_t size)
{
    if (*slot) {
        CHECK(la_file_heap_free(heap, atomic_exchange(slot, 0)) == 0);
        return;
    }
    la_offset block = la_file_heap_alloc(heap, size);
    *last_byte(heap, block) = filling(block);
    *(unsigned char *)la_file_heap_pointer(heap, block) = filling(block);
    *slot = block;
}

/* Also frees the block that the crash has stranded, and shows that the heap still works. */
static void check_and_recover(const char *path)
{
    la_file_heap *heap = open_heap(path, 0);
    struct table *table = table_of(heap);
    size_t strays = 0;
    for (la_offset block = la_file_heap_next(heap, 0), next; block; block = next) {
        next = la_file_heap_next(heap, block);
        bool is_linked = block == la_file_heap_root(heap);
        for (size_t i = 0; i < SLOTS; i++)
            is_linked |= table->slots[i] == block;
        CHECK(is_linked || (++strays == 1 && la_file_heap_free(heap, block) == 0));
    }
    toggle(heap, &table->slots[0], 100);
    for (size_t i = 0; i < SLOTS; i++) {
        la_offset block = table->slots[i];
        CHECK(!block || (*last_byte(heap, block) == filling(block) &&
                         *(unsigned char *)la_file_heap_pointer(heap, block) == filling(block)));
    }
    CHECK(la_file_heap_close(heap) == 0);
}

static _Noreturn void write_for_ever(uint64_t seed, atomic_size_t *progress)
{
    la_file_heap *heap = open_heap(HEAP, LA_FILE_HEAP_CREATE);
    struct table *table = table_of(heap);
    for (;;) {
        size_t limit = (size_t)64 << next_random(&seed) % 13;
        toggle(heap, &table->slots[next_random(&seed) % SLOTS], next_random(&seed) % limit);
        ++*progress;
    }
}

static void pause_for(uint64_t microseconds)
{
    nanosleep(&(struct timespec){.tv_nsec = (long)microseconds * 1000}, NULL);
}

/* One writer in ten starts with no file and is not waited for, so it dies in creation or growth. */
static void survives_500_kills(void)
{
    atomic_size_t *progress =
        mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(progress != MAP_FAILED);
    uint64_t random = 1;
    for (int round = 0; round < KILLS; round++) {
        bool starts_afresh = round % KILLS_PER_FILE == 0;
        if (starts_afresh)
            unlink(HEAP);
        *progress = 0;
        pid_t writer = fork();
        CHECK(writer >= 0);
        if (writer == 0)
            write_for_ever(random, progress);
        int status;
        while (!starts_afresh && !*progress) {
            CHECK(waitpid(writer, &status, WNOHANG) == 0);
            pause_for(50);
        }
        pause_for(next_random(&random) % (starts_afresh ? 3000 : 300));
        CHECK(kill(writer, SIGKILL) == 0 && waitpid(writer, &status, 0) == writer);
        CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
        if (!starts_afresh || access(HEAP, F_OK) == 0)
            check_and_recover(HEAP);
    }
}

/* Creation, splits, an exact fit, merges on either side and on both, growth after a free record
 * and after one in use, and the freeing of a root. */
static void take_every_path(void)
{
    static const struct {
        size_t slot, size;
    } steps[] = {{1, 100}, {2, 100},   {3, 100}, {4, 100}, {5, 100},  {2, 0},
                 {2, 100}, {2, 0},     {3, 0},   {1, 0},   {6, 5000}, {5, 0},
                 {4, 0},   {7, 59584}, {8, 900}, {6, 0},   {7, 0},    {8, 0}};
    la_file_heap *heap = open_heap(HEAP, LA_FILE_HEAP_CREATE);
    struct table *table = table_of(heap);
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        toggle(heap, &table->slots[steps[i].slot], steps[i].size);
    CHECK(la_file_heap_free(heap, la_file_heap_root(heap)) == 0);
}

/* What a kill at this moment would leave. Returns whether it differs from the last time. */
static bool check_snapshot(struct bytes *last)
{
    if (access(HEAP, F_OK) != 0)
        return false;
    struct bytes now = read_file(HEAP);
    bool differs =
        !last->data || now.length != last->length || memcmp(now.data, last->data, now.length) != 0;
    free(last->data);
    *last = now;
    if (differs && now.length) { /* empty only where the file system has no O_TMPFILE */
        write_file("snapshot.heap", now);
        check_and_recover("snapshot.heap");
    }
    return differs;
}

static void is_valid_after_every_instruction(void)
{
    if (!CAN_STEP)
        skip("single steps never get through a load-exclusive loop");
    unlink(HEAP);
    la_free(la_malloc(4 * KIB)); /* spares the steps of the allocator's start */
    pid_t writer = fork();
    if (writer == 0) {
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
            _exit(0);
        raise(SIGSTOP);
        take_every_path();
        _exit(0);
    }
    int status;
    CHECK(writer > 0 && waitpid(writer, &status, 0) == writer);
    if (!WIFSTOPPED(status))
        skip("this process may not trace its child");
    CHECK(ptrace(PTRACE_SETOPTIONS, writer, NULL, (void *)PTRACE_O_EXITKILL) == 0);
    struct bytes last = {0};
    size_t states = 0;
    do {
        states += check_snapshot(&last);
        CHECK(ptrace(PTRACE_SINGLESTEP, writer, NULL, NULL) == 0);
        CHECK(waitpid(writer, &status, 0) == writer);
    } while (WIFSTOPPED(status) && WSTOPSIG(status) == SIGTRAP);
    CHECK(status == 0 && states > 80);
    free(last.data);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(survives_500_kills),
        SCENARIO(is_valid_after_every_instruction),
    };
    return run_in_scratch_folder(scenarios, COUNT_OF(scenarios), argc, argv);
}
