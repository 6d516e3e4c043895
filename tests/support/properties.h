// Includes RapidCheck's macros for GoogleTest. GoogleTest must be included before them.
#pragma once

// clang-format off
#include <gmock/gmock.h>
#include <rapidcheck/gtest.h>
// clang-format on
