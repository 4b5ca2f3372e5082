#pragma once

namespace redoubt {

// Sends what gRPC logs to our log, at the level `debug`. Call it once, before gRPC starts.
void CaptureLibraryLog();

}  // namespace redoubt
