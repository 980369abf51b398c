/* glibc's allocator with one planted behaviour, which the variable PLANT names. It strikes at
 * allocation number PLANT_AT (from 1), or at every such one. */
#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *block);

enum {
    BLOAT_BYTES = 64 << 20,
    STALL_NS = 50000,
    SLOW_GROWTH_SECONDS = 23,
    PURGE_DELAY_NS = 300000000,
};

static const char *plant = "";
static uint64_t plant_at = 1;
static _Atomic uint64_t allocations;
static void *_Atomic latest;
static void *bloat;
static uint64_t bloat_time;

static bool is(const char *name)
{
    return *plant == *name && strcmp(plant, name) == 0;
}

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void add_bloat(void)
{
    bloat = mmap(NULL, BLOAT_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    madvise(bloat, BLOAT_BYTES, MADV_HUGEPAGE);
    memset(bloat, 1, BLOAT_BYTES);
    bloat_time = now_ns();
}

static void say(const char *text)
{
    if (write(STDERR_FILENO, text, strlen(text)) < 0)
        abort();
}

__attribute__((constructor)) static void start(void)
{
    const char *name = getenv("PLANT");
    const char *at = getenv("PLANT_AT");
    plant = name ? name : "";
    plant_at = at ? strtoull(at, NULL, 10) : 1;
    if (is("bloat-at-load"))
        add_bloat();
    if (is("crash-at-load"))
        raise(SIGSEGV);
}

/* One call that lasts longer than a hang may, and takes memory all the while. */
static void grow_slowly(void)
{
    size_t step = BLOAT_BYTES / SLOW_GROWTH_SECONDS;
    char *memory =
        mmap(NULL, BLOAT_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t i = 0; i < SLOW_GROWTH_SECONDS; i++) {
        memset(memory + i * step, 1, step);
        sleep(1);
    }
}

/* Leaves the start of each huge page. */
static void riddle_bloat(void)
{
    const size_t huge = 2 << 20;
    const size_t kept = 64 << 10;
    char *end = (char *)bloat + BLOAT_BYTES;
    for (char *page = (char *)bloat + (-(uintptr_t)bloat & (huge - 1)); page + huge <= end;
         page += huge)
        madvise(page + kept, huge - kept, MADV_DONTNEED);
}

/* Stands for the code of a large library. */
static void read_table(void)
{
    static const char table[3 << 20] = {1};
    for (size_t i = 0; i < sizeof table; i += 1024)
        (void)((const volatile char *)table)[i];
}

static void misuse_memory(void)
{
    if (is("read-table"))
        read_table();
    if (is("shared-bloat"))
        memset(mmap(NULL, BLOAT_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0),
               1, BLOAT_BYTES);
    if (is("slow-growth"))
        grow_slowly();
    if (is("bloat") || is("spike") || is("lazy-free") || is("purge-late") || is("riddled"))
        add_bloat();
    if (is("riddled"))
        riddle_bloat();
    if (is("spike"))
        munmap(bloat, BLOAT_BYTES);
    if (is("lazy-free"))
        madvise(bloat, BLOAT_BYTES, MADV_FREE);
    if (is("scribble"))
        *(char *)latest ^= 1;
}

/* Leaves a link named "pid" that tells who hangs. */
static _Noreturn void hang(void)
{
    char pid[16] = "";
    if (readlink("/proc/self", pid, sizeof pid - 1) < 0 ||
        (symlink(pid, "pid") != 0 && errno != EEXIST))
        abort();
    for (;;)
        pause();
}

static void stop_working(void)
{
    if (is("crash"))
        raise(SIGSEGV);
    if (is("abort")) {
        say("planted: \033[2Jheap is broken\nand more\n");
        abort();
    }
    if (is("exit"))
        _exit(0);
    if (is("hang"))
        hang();
    while (is("flood"))
        say("flood flood flood flood flood flood flood flood flood flood flood flood\n");
}

void *malloc(size_t size)
{
    uint64_t number = ++allocations;
    if (is("stall") && number % plant_at == 0) {
        for (uint64_t end = now_ns() + STALL_NS; now_ns() < end;)
            continue;
    }
    if (is("purge-late") && bloat && now_ns() - bloat_time > PURGE_DELAY_NS) {
        munmap(bloat, BLOAT_BYTES);
        bloat = NULL;
    }
    if (number != plant_at) {
        void *block = __libc_malloc(is("double-size") ? 2 * size : size);
        latest = block;
        return block;
    }
    misuse_memory();
    stop_working();
    if (is("overlap"))
        return (char *)latest + 16;
    if (is("misalign"))
        return (char *)__libc_malloc(size + 8) + 8;
    return is("exhaust") ? NULL : __libc_malloc(is("short") ? size / 2 : size);
}

void *calloc(size_t count, size_t size)
{
    char *block = __libc_calloc(count, size);
    if (is("dirty-calloc") && count && size)
        block[count * size - 1] = 1;
    return block;
}

void *realloc(void *block, size_t size)
{
    if (!is("lossy-realloc"))
        return __libc_realloc(block, size);
    void *moved = __libc_calloc(1, size);
    __libc_free(block);
    return moved;
}

int posix_memalign(void **block, size_t alignment, size_t size)
{
    char *aligned = __libc_memalign(alignment, size + alignment);
    *block = is("half-aligned") ? aligned + alignment / 2 : aligned;
    return 0;
}

void free(void *block)
{
    __libc_free(block);
}

/* glibc keeps a chunk's size, and three flags, in the word before it. */
size_t malloc_usable_size(void *block)
{
    return (((const size_t *)block)[-1] & ~(size_t)7) - sizeof(size_t);
}

/* The harness must not believe an allocator's own account of its memory. */
struct mallinfo2 mallinfo2(void)
{
    return (struct mallinfo2){0};
}
