/* The functions that the program would have called without the tracer.
 *
 * All are looked up together at the program's first call, when it has one thread: a later dlsym
 * would take the loader's lock and wipe a pending dlerror() message. Until the C functions are
 * known, calls made by dlsym itself are served from a small static arena. */
#pragma once

#include <link.h>
#include <spawn.h>
#include <stdatomic.h>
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

/* A function that the allocator may have, or may leave to a library that calls malloc. */
struct optional_function {
    const char *symbol;
    void *function;       /* NULL if the program began without one */
    bool bypasses_malloc; /* it is the allocator's own, and need not call malloc or free */
};

/* libc's own versions of these call malloc, where it has them. */
enum extension {
    EXTENSION_STRDUP,
    EXTENSION_STRNDUP,
    EXTENSION_WCSDUP,
    EXTENSION_REALPATH,
    EXTENSION_REALLOCF,
    EXTENSION_REALLOCARR,
    EXTENSION_CFREE,
    EXTENSION_COUNT
};

typedef int spawn_function(pid_t *, const char *, const posix_spawn_file_actions_t *,
                           const posix_spawnattr_t *, char *const[], char *const[]);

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
    int (*execve)(const char *, char *const[], char *const[]);
    int (*execvpe)(const char *, char *const[], char *const[]);
    int (*fexecve)(int, char *const[], char *const[]);
    int (*execveat)(int, const char *, char *const[], char *const[], int);
    spawn_function *posix_spawn, *posix_spawnp;
    struct optional_function extensions[EXTENSION_COUNT];
    struct optional_function operators[CXX_FORM_COUNT][2]; /* for an object, for an array */
    bool program_replaces_new; /* then the forms that it lacks must lead to its own */
    bool is_resolved;
};

extern struct next_functions next;

/* Call it inside the thread's guard, or through hook_ensure_next(). */
void next_resolve(void);

/* The file whose malloc the program finds before the tracer's, or "". */
const char *next_shadowed_by(void);

/* The library that the program itself links for malloc, or "". */
const char *next_own_malloc(void);

/* For what an allocator may call while it sets itself up, and holds its locks: next_resolve() could
 * then enter it again. A look-up that succeeds allocates nothing. */
struct urgent_functions {
    void *_Atomic dlopen, *_Atomic syscall, *_Atomic prctl, *_Atomic mincore,
        *_Atomic _exit; /* relaxed */
    void *_Atomic extensions[EXTENSION_COUNT];
};

extern struct urgent_functions urgent;

void *next_find_at_once(void *_Atomic *known, const char *name);

#define NEXT_AT_ONCE(name) next_find_at_once(&urgent.name, #name)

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
