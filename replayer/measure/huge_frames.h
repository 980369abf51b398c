/* Finds the huge pages that processes map only in part, from the physical frames of their pages. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

struct huge_frames;

/* NULL where the kernel hides the frames, as it does from all but root, or has no huge pages. */
struct huge_frames *huge_frames_open(void);

/* NULL is allowed. */
void huge_frames_close(struct huge_frames *frames);

void huge_frames_add(struct huge_frames *frames, pid_t process, uint64_t start, uint64_t end);

/* The bytes that no range added since the last call maps, of the huge pages under those ranges. */
uint64_t huge_frames_take_unmapped(struct huge_frames *frames);
