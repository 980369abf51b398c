/* glibc's allocator, giving the variable VERSION as mimalloc gives its version. */
#include <stdlib.h>

void *__libc_malloc(size_t size);
void __libc_free(void *block);
int mi_version(void);

void *malloc(size_t size)
{
    return __libc_malloc(size);
}

void free(void *block)
{
    __libc_free(block);
}

int mi_version(void)
{
    const char *number = getenv("VERSION");
    return number ? (int)strtol(number, NULL, 10) : 0;
}
