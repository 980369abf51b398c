/* Built several times, with another name for SITE and another size of frame in each. */
#include <stdlib.h>

int plugin_run(void);

static __thread int runs[64];

__attribute__((noinline)) static int SITE(void)
{
    volatile char frame[FRAME_BYTES];
    for (size_t i = 0; i < sizeof frame; i++)
        frame[i] = 0x41;
    free(malloc(7001));
    return frame[0] - 0x41;
}

int plugin_run(void)
{
    runs[0]++;
    return SITE() + (runs[0] < 1);
}
