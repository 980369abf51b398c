#include "replayer/worker/entry_points.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct entry_points allocator;

static char null_block;

static void *null_malloc(size_t size)
{
    (void)size;
    return &null_block;
}

static void null_free(void *block)
{
    (void)block;
}

static void *null_of_two(size_t count_or_alignment, size_t size)
{
    (void)count_or_alignment, (void)size;
    return &null_block;
}

static void *null_realloc(void *block, size_t size)
{
    (void)block;
    return size ? &null_block : NULL;
}

/* Does nothing, so that what is left is the worker's own time and memory. */
static const struct entry_points null_allocator = {
    .malloc = null_malloc,
    .free = null_free,
    .calloc = null_of_two,
    .realloc = null_realloc,
    .aligned_alloc = null_of_two,
};

static Dl_info place_of(const void *symbol)
{
    Dl_info place;
    return symbol && dladdr(symbol, &place) ? place : (Dl_info){.dli_fname = ""};
}

/* The definition that the loader gives a program, if it lies beside malloc. glibc has all these
 * names, so dlsym never fails. */
static void *beside_malloc(const char *name)
{
    void *symbol = dlsym(RTLD_NEXT, name);
    void *home = place_of(dlsym(RTLD_NEXT, "malloc")).dli_fbase;
    return place_of(symbol).dli_fbase == home ? symbol : NULL;
}

static void *zeroed(void *block, size_t size)
{
    /* Hides from the compiler that this is malloc's result, or it would call calloc instead. */
    __asm__("" : "+r"(block));
    return block ? memset(block, 0, size) : NULL;
}

/* libc takes each thread's TLS table from calloc and gives it to free. This definition comes ahead
 * of all others, and keeps that pair in one allocator even if the library has no calloc. */
void *calloc(size_t count, size_t size)
{
    /* Settled before any thread exists: pthread_create calls this before it makes the first. */
    static void *(*next)(size_t, size_t);
    static bool is_known;
    if (!is_known) {
        is_known = true;
        next = beside_malloc("calloc");
    }
    if (next)
        return next(count, size);
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes))
        return NULL;
    return zeroed(malloc(bytes), bytes); // NOLINT(clang-analyzer-unix.Malloc): it is returned
}

static _Noreturn void refuse(enum refusal refusal, const char *reason, const char *detail)
{
    job->outcome.probe.refusal = refusal;
    worker_fail("%s%s", reason, detail);
}

static int is_asked_library(struct dl_phdr_info *library, size_t size, void *context)
{
    (void)size;
    const char *asked = context;
    const char *name = strrchr(library->dlpi_name, '/');
    return strcmp(library->dlpi_name, asked) == 0 || (name && strcmp(name + 1, asked) == 0);
}

static void prove_library(void)
{
    char *asked = job->order.library;
    Dl_info home = place_of(dlsym(RTLD_NEXT, "malloc"));
    if (!*asked) {
        if (home.dli_fbase != place_of(dlsym(RTLD_NEXT, "gnu_get_libc_version")).dli_fbase)
            refuse(REFUSAL_NO_MALLOC, "is not in use: malloc comes from ", home.dli_fname);
        return;
    }
    if (!dl_iterate_phdr(is_asked_library, asked))
        refuse(REFUSAL_NOT_LOADED, "does not load", "");
    if (!is_asked_library(&(struct dl_phdr_info){.dlpi_name = home.dli_fname}, 0, asked))
        refuse(REFUSAL_NO_MALLOC, "supplies no malloc: it would come from ", home.dli_fname);
    if (!beside_malloc("free"))
        refuse(REFUSAL_NO_MALLOC, "supplies malloc but no free", "");
}

void entry_points_resolve(void)
{
    prove_library();
    if (job->order.null_allocator) {
        allocator = null_allocator;
        return;
    }
    void *aligned = beside_malloc("memalign");
    allocator = (struct entry_points){
        .malloc = beside_malloc("malloc"),
        .free = beside_malloc("free"),
        .calloc = beside_malloc("calloc"),
        .realloc = beside_malloc("realloc"),
        .posix_memalign = beside_malloc("posix_memalign"),
        .aligned_alloc = aligned ? aligned : beside_malloc("aligned_alloc"),
        .usable_size = beside_malloc("malloc_usable_size"),
    };
}

/* Weak, because a dlsym that fails makes its message with the allocator under test. */
__attribute__((weak)) int mallctl(const char *name, void *old, size_t *old_size, void *new,
                                  size_t new_size);
__attribute__((weak)) int mi_version(void);
__attribute__((weak)) const char *tc_version(int *major, int *minor, const char **patch);

static void find_version(char *version, size_t room)
{
    const char *text = "";
    if (!*job->order.library) {
        text = gnu_get_libc_version();
    } else if (mallctl) {
        mallctl("version", &text, &(size_t){sizeof(const char *)}, NULL, 0);
    } else if (tc_version) {
        text = tc_version(NULL, NULL, NULL);
    } else if (mi_version) {
        /* By its length: 209 is 2.0.9, 3208 is 3.2.8, and 30403 is 3.4.3. */
        int number = mi_version();
        int patches = number < 1000 ? 10 : 100;
        int minors = number < 10000 ? 10 : 100;
        snprintf(version, room, "%d.%d.%d", number / patches / minors, number / patches % minors,
                 number % patches);
        return;
    }
    /* jemalloc appends its commit. */
    snprintf(version, room, "%.*s", (int)strcspn(text, "-"), text);
}

void entry_points_describe(void)
{
    struct probe_outcome *probe = &job->outcome.probe;
    probe->lacking = (allocator.calloc ? 0U : ENTRY_CALLOC) |
                     (allocator.realloc ? 0U : ENTRY_REALLOC) |
                     (allocator_can_align() ? 0U : ENTRY_ALIGNED) |
                     (allocator.usable_size ? 0U : ENTRY_USABLE_SIZE);
    snprintf(probe->path, sizeof probe->path, "%s", place_of(allocator.malloc).dli_fname);
    find_version(probe->version, sizeof probe->version);
    const char *family = mallctl ? "jemalloc" : tc_version ? "tcmalloc" : "";
    snprintf(probe->family, sizeof probe->family, "%s", mi_version ? "mimalloc" : family);
}

void *emulate_calloc(size_t size)
{
    return zeroed(allocator.malloc(size), size);
}

void *emulate_realloc(void *block, size_t old_size, size_t size)
{
    void *moved = size || !block ? allocator.malloc(size) : NULL;
    if (moved && block)
        memcpy(moved, block, old_size < size ? old_size : size);
    if (block && (moved || !size))
        allocator.free(block);
    return moved;
}

void *allocate_aligned(size_t alignment, size_t size)
{
    if (alignment < sizeof(void *))
        alignment = sizeof(void *);
    if (allocator.posix_memalign) {
        void *block;
        return allocator.posix_memalign(&block, alignment, size) == 0 ? block : NULL;
    }
    if (allocator.aligned_alloc)
        return allocator.aligned_alloc(alignment, (size + alignment - 1) & -alignment);
    /* As much as a program would need to align the block itself. */
    return allocator.malloc(size + alignment - 1);
}

void fail_out_of_memory(uint64_t size)
{
    worker_fail("ran out of memory: a request for %llu bytes failed", (unsigned long long)size);
}
