/* An allocator whose strdup and its kin do not go through malloc, like mimalloc's from 2.1.4. */
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

void *__libc_malloc(size_t size);

void *malloc(size_t size)
{
    return __libc_malloc(size);
}

char *strndup(const char *text, size_t most)
{
    size_t length = strnlen(text, most);
    char *copy = __libc_malloc(length + 1);
    copy[length] = '\0';
    return memcpy(copy, text, length);
}

char *strdup(const char *text)
{
    return strndup(text, strlen(text));
}

wchar_t *wcsdup(const wchar_t *text)
{
    return wcscpy(__libc_malloc((wcslen(text) + 1) * sizeof *text), text);
}

/* For paths that need no resolving. */
char *realpath(const char *path, char *buffer)
{
    return buffer ? memcpy(buffer, path, strlen(path) + 1) : strdup(path);
}
