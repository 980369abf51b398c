/* A library with a malloc and no free, whose blocks glibc would be asked to release. */
#include <stdlib.h>

void *__libc_malloc(size_t size);

void *malloc(size_t size)
{
    return __libc_malloc(size);
}
