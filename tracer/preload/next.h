/* The functions that the program would have called without the tracer.
 *
 * All are looked up together at the program's first call, when it has one thread: a later dlsym
 * would take the loader's lock and wipe a pending dlerror() message. Until the C functions are
 * known, calls made by dlsym itself are served from a small static arena. */
#pragma once

#include <link.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* The forms of operator new and delete, by the arguments after the first. */
enum cxx_form {
    CXX_NEW,
    CXX_NEW_NOTHROW,
    CXX_NEW_ALIGNED,
    CXX_NEW_ALIGNED_NOTHROW,
    CXX_DELETE,
    CXX_DELETE_NOTHROW,
    CXX_DELETE_SIZED,
    CXX_DELETE_ALIGNED,
    CXX_DELETE_ALIGNED_NOTHROW,
    CXX_DELETE_SIZED_ALIGNED,
    CXX_FORM_COUNT
};

struct cxx_operator {
    const char *symbol;
    void *function;       /* NULL if the program began without a C++ library */
    bool bypasses_malloc; /* it is the allocator's own, and need not call malloc or free */
};

struct next_functions {
    void *(*malloc)(size_t);
    void (*free)(void *);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void *(*reallocarray)(void *, size_t, size_t);
    void *(*memalign)(size_t, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    int (*posix_memalign)(void **, size_t, size_t);
    void *(*valloc)(size_t);
    void *(*pvalloc)(size_t);
    int (*dlclose)(void *);
    int (*dl_iterate_phdr)(int (*)(struct dl_phdr_info *, size_t, void *), void *);
    int (*pipe2)(int[2], int);
    int (*chroot)(const char *);
    int (*setuid)(uid_t);
    int (*seteuid)(uid_t);
    int (*setreuid)(uid_t, uid_t);
    int (*setresuid)(uid_t, uid_t, uid_t);
    struct cxx_operator operators[CXX_FORM_COUNT][2]; /* for an object, for an array */
    bool program_replaces_new; /* then the forms that it lacks must lead to its own */
    bool is_resolved;
};

extern struct next_functions next;

/* Call it inside the thread's guard, or through hook_ensure_next(). */
void next_resolve(void);

/* The file whose malloc the program finds before the tracer's, or "". */
const char *next_shadowed_by(void);

enum {
    EARLY_ARENA_BYTES = 16384
};

extern char early_arena[EARLY_ARENA_BYTES];

static inline bool is_early_block(const void *block)
{
    return (uintptr_t)block - (uintptr_t)early_arena < EARLY_ARENA_BYTES;
}

/* As realloc, but the old block stays where it is. */
void *early_block_move(void *block, size_t size);
