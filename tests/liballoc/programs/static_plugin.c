/* Holds liballoc.a. */
#include "liballoc/include/liballoc.h"

#include <string.h>

int use_own_heap(void);

int use_own_heap(void)
{
    for (size_t size = 1; size < 4 << 20; size += size / 8 + 1) {
        void *block = la_malloc(size);
        if (!block)
            return -1;
        la_free(memset(block, 1, size));
    }
    return la_validate();
}
