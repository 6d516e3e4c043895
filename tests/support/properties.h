// RapidCheck's macros for GoogleTest, which need that to be included first.
#pragma once

// clang-format off
#include <gmock/gmock.h>
#include <rapidcheck/gtest.h>
// clang-format on
