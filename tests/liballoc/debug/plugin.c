/* Built twice, with the same code but another FRAME_BYTES. */
#include <stdlib.h>
#include <string.h>

char *make_in_plugin(void);

char *make_in_plugin(void)
{
    char frame[FRAME_BYTES];
    memset(frame, 0x41, sizeof frame);
    char *block = malloc(8);
    __asm__ volatile("" : : "r"(frame) : "memory");
    return block;
}
