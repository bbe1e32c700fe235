/* Calls an export at every size, on threads at once, and wrongly. It prints what fails. */
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tops.h"

#define CHECK(claim) \
  if (!(claim)) printf("line %d fails\n", __LINE__), exit(1)

static tops_object objects[TOPS_MAX_OBJECTS + 1];
static tops_prediction alone[TOPS_MAX_OBJECTS + 1];

static void *repeat(void *unused) {
  for (int n = 0; n <= TOPS_MAX_OBJECTS; n++) {
    tops_prediction found;
    char *workspace = (char *)malloc(TOPS_WORKSPACE_BYTES(n) + 1);
    memset(workspace, 255, TOPS_WORKSPACE_BYTES(n) + 1);
    CHECK(tops_predict_in(objects, n, &found, workspace + 1, TOPS_WORKSPACE_BYTES(n)) == TOPS_OK);
    CHECK(!memcmp(&found, &alone[n], sizeof found));
    free(workspace);
  }
  return unused;
}

int main(void) {
  tops_prediction found;
  pthread_t threads[2];
  char small[8];
  for (int i = 0; i <= TOPS_MAX_OBJECTS; i++) {
    objects[i].pt = 30 + 7 * i, objects[i].phi = 2 * i, objects[i].mass = 5;
    objects[i].y = i % 5 - 2, objects[i].kind = i % 7 % 5;
  }
  for (int n = 0; n <= TOPS_MAX_OBJECTS; n++) {
    CHECK(tops_predict(objects, n, &alone[n]) == TOPS_OK && alone[n].valid == (n > 0));
    CHECK(n ? alone[n].top_pt[0] > 0 : isnan(alone[n].top_pt[0]));
  }
  for (int i = 0; i < 2; i++) pthread_create(&threads[i], NULL, repeat, NULL);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);

  found = alone[3];
  CHECK(tops_predict(objects, TOPS_MAX_OBJECTS + 1, &found) == TOPS_TOO_MANY_OBJECTS);
  CHECK(!found.valid && isnan(found.top_pt[0]));
  CHECK(tops_predict(objects, INT_MAX, &found) == TOPS_TOO_MANY_OBJECTS);
  CHECK(tops_predict(objects, -1, &found) == TOPS_BAD_ARGUMENT);
  CHECK(tops_predict(NULL, 1, &found) == TOPS_BAD_ARGUMENT);
  CHECK(tops_predict(objects, 1, NULL) == TOPS_BAD_ARGUMENT);
  CHECK(tops_predict_in(objects, 1, &found, small, sizeof small) == TOPS_WORKSPACE_TOO_SMALL);

  const float broken[] = {NAN, INFINITY, -1, 3e38f};
  const int kinds[] = {INT_MIN, -2, 99, INT_MAX};
  for (int i = 0; i < 4; i++) {
    objects[2].pt = broken[i], objects[2].kind = TOPS_JET;
    CHECK(tops_predict(objects, 6, &found) == TOPS_OK && !found.valid && isnan(found.top_y[1]));
    objects[2].kind = -1; /* padding */
    CHECK(tops_predict(objects, 6, &found) == TOPS_OK && found.valid && isfinite(found.top_y[1]));
    objects[2].pt = 50, objects[2].kind = kinds[i];
    CHECK(tops_predict(objects, 6, &found) == TOPS_OK && !found.valid);
  }
  return 0;
}
