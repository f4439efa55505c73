/* Shifts the wall clock by the seconds in the file $CLOCK_SHIFT_FILE. libfaketime would also
 * wrap the waits of tor's thread pool, and breaks it at random. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static struct timespec shifted_now(void) {
  static long shift, read_at;
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  if (now.tv_sec != read_at) {
    char text[32] = {0};
    int file = open(getenv("CLOCK_SHIFT_FILE"), O_RDONLY);
    if (file >= 0 && read(file, text, sizeof text - 1) > 0) shift = atol(text);
    if (file >= 0) close(file);
    read_at = now.tv_sec;
  }
  now.tv_sec += shift;
  return now;
}

time_t time(time_t *out) {
  time_t now = shifted_now().tv_sec;
  if (out) *out = now;
  return now;
}

int gettimeofday(struct timeval *restrict out, void *restrict zone) {
  struct timespec now = shifted_now();
  (void)zone;
  out->tv_sec = now.tv_sec;
  out->tv_usec = now.tv_nsec / 1000;
  return 0;
}
