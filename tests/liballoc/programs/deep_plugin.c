/* For RTLD_DEEPBIND. It links only libc. */
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

int shared_name(void);
int exchange_blocks(void **block);

int shared_name(void)
{
    return 2;
}

/* Frees the caller's block and one of libc's, and gives one back. Returns whose shared_name it
 * sees. */
int exchange_blocks(void **block)
{
    free(reallocarray(*block, 2, malloc_usable_size(*block)));
    free(strdup("from libc"));
    void *aligned = NULL;
    if (posix_memalign(&aligned, 64, 100) != 0)
        return 0;
    *block = realloc(aligned, 5000);
    return shared_name();
}
