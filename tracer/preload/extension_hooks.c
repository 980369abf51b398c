/* Functions beside malloc's family that an allocator may export, to hand out or take back blocks.
 * Another library's version calls malloc, realloc or free, which record it, and is only passed on.
 */
#include "tracer/preload/hook.h"

#include "tracer/preload/relay.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define NEXT(index, type) ((type *)next.extensions[index].function)

typedef char *copy_function(const char *);
typedef char *bounded_copy_function(const char *, size_t);
typedef wchar_t *wide_copy_function(const wchar_t *);
typedef char *path_function(const char *, char *);
typedef void *reallocf_function(void *, size_t);
typedef int reallocarr_function(void *, size_t, size_t);
typedef void cfree_function(void *);

static void *finish(struct lane *lane, void *block, size_t size)
{
    return lane ? hook_leave_allocation(lane, SPOOL_MALLOC, block, size, 0) : block;
}

static char *finish_text(struct lane *lane, char *text)
{
    return finish(lane, text, lane && text ? strlen(text) + 1 : 0);
}

static char *record_strdup(const char *text)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    return finish_text(lane, NEXT(EXTENSION_STRDUP, copy_function)(text));
}

static char *record_strndup(const char *text, size_t most)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    return finish_text(lane, NEXT(EXTENSION_STRNDUP, bounded_copy_function)(text, most));
}

static wchar_t *record_wcsdup(const wchar_t *text)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    wchar_t *copy = NEXT(EXTENSION_WCSDUP, wide_copy_function)(text);
    return finish(lane, copy, copy ? (wcslen(copy) + 1) * sizeof *copy : 0);
}

static char *record_realpath(const char *path, char *buffer)
{
    struct lane *lane = buffer ? NULL : hook_enter_allocation(CALLER);
    return finish_text(lane, NEXT(EXTENSION_REALPATH, path_function)(path, buffer));
}

static void *choose(enum extension index, void *recorder)
{
    const struct optional_function *entry = &next.extensions[index];
    if (unlikely(!entry->function))
        return next_find_at_once(&urgent.extensions[index], entry->symbol);
    return entry->bypasses_malloc ? recorder : entry->function;
}

/* Relayed, so that the tracer leaves no frame in the stacks of libc's calls to malloc. */
#define COPIER(name, index)                                                                        \
    RELAY_CHOOSER void *choose_##name(void);                                                       \
    void *choose_##name(void)                                                                      \
    {                                                                                              \
        return choose(index, (void *)record_##name);                                               \
    }                                                                                              \
    RELAY(name, choose_##name)

COPIER(strdup, EXTENSION_STRDUP);
COPIER(strndup, EXTENSION_STRNDUP);
COPIER(wcsdup, EXTENSION_WCSDUP);
COPIER(realpath, EXTENSION_REALPATH);

/* The three below are defined by what they do with realloc and free, and libc has none of them. */
EXPORT reallocf_function reallocf;
EXPORT reallocarr_function reallocarr;
EXPORT cfree_function cfree;

static bool is_another_librarys(enum extension index)
{
    hook_ensure_next();
    return next.extensions[index].function && !next.extensions[index].bypasses_malloc;
}

void *reallocf(void *block, size_t size)
{
    if (is_another_librarys(EXTENSION_REALLOCF))
        return NEXT(EXTENSION_REALLOCF, reallocf_function)(block, size);
    void *moved = realloc(block, size);
    if (!moved && size)
        free(block);
    return moved;
}

int reallocarr(void *place, size_t count, size_t size)
{
    if (is_another_librarys(EXTENSION_REALLOCARR))
        return NEXT(EXTENSION_REALLOCARR, reallocarr_function)(place, count, size);
    size_t bytes;
    if (!place)
        return EINVAL;
    if (__builtin_mul_overflow(count, size, &bytes))
        return EOVERFLOW;
    int saved_errno = errno;
    void *moved = realloc(*(void **)place, bytes);
    errno = saved_errno;
    if (!moved && bytes)
        return ENOMEM;
    *(void **)place = moved;
    return 0;
}

void cfree(void *block)
{
    if (is_another_librarys(EXTENSION_CFREE))
        NEXT(EXTENSION_CFREE, cfree_function)(block);
    else
        free(block);
}
