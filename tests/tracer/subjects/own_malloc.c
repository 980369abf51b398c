/* A program with an allocator linked into it. */
#include <stdlib.h>
#include <string.h>

static _Alignas(16) char heap[1 << 22];
static size_t used;

void *malloc(size_t size)
{
    if (size > sizeof heap / 2 - used)
        return NULL;
    used += (size + 15) / 16 * 16;
    return heap + used - (size + 15) / 16 * 16;
}

void *calloc(size_t count, size_t size)
{
    return malloc(count * size);
}

void *realloc(void *block, size_t size)
{
    void *moved = malloc(size);
    return block && moved ? memmove(moved, block, size) : moved;
}

void free(void *block)
{
    (void)block;
}

int main(void)
{
    free(strdup("served by the program"));
    return used == 0; // NOLINT(clang-analyzer-unix.Malloc): it is freed, by the free above
}
