/* Scenarios whose memory does not come straight from malloc. */
#include "tests/tracer/subjects/subject.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <wchar.h>

static void *blocks[4096];

/* MAPPED MALLOCED [pinned]: mebibytes. With the third word, the allocator is made to retain that
 * much, while few bytes are ever live. */
void outside_malloc(char **arguments)
{
    const size_t block_bytes = 1 << 16;
    size_t bytes = (size_t)number(arguments[0]) << 20;
    char *arena = mmap(NULL, bytes + 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(arena != MAP_FAILED);
    memset(arena, 1, bytes);
    for (size_t i = 0; i < (size_t)number(arguments[1]) * 16; i++) {
        size_t size = block_bytes + (arguments[2] ? 32 * i : 0); /* too large for any hole */
        blocks[i] = memset(malloc(size), 1, size);
        if (arguments[2] && i > 0)
            blocks[i - 1] = realloc(blocks[i - 1], 16);
    }
}

/* Its sizes are 4, 3, 2 wide characters, 2, 50 and 60. */
void copy_texts(char **arguments)
{
    (void)arguments;
    void *(*reallocf)(void *, size_t) = dlsym(RTLD_DEFAULT, "reallocf");
    int (*reallocarr)(void *, size_t, size_t) = dlsym(RTLD_DEFAULT, "reallocarr");
    void (*cfree)(void *) = dlsym(RTLD_DEFAULT, "cfree");
    allocate_and_free(MARK_A, 1);
    char *text = strdup("abc");
    CHECK(strcmp(text, "abc") == 0);
    free(strndup(text, 2));
    free(wcsdup(L"a"));
    free(realpath("/", NULL));
    text = reallocf(text, 50);
    CHECK(reallocarr(&text, 3, 20) == 0 && strcmp(text, "abc") == 0);
    cfree(text);
}

/* PLUGIN */
void deep_bound_plugin(char **arguments)
{
    CHECK(dlopen(arguments[0], RTLD_NOW | RTLD_DEEPBIND));
}
