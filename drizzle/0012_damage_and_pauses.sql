ALTER TABLE "destinations" ADD COLUMN "damaged_at" timestamp with time zone;--> statement-breakpoint
ALTER TABLE "destinations" ADD COLUMN "paused_at" timestamp with time zone;--> statement-breakpoint
ALTER TABLE "destinations" ADD COLUMN "created_by" text;--> statement-breakpoint
ALTER TABLE "backup_copies" ADD COLUMN "damage" text;--> statement-breakpoint
ALTER TABLE "backup_copies" ADD COLUMN "is_incomplete" boolean DEFAULT false NOT NULL;--> statement-breakpoint
UPDATE "destinations" SET "damaged_at" = "checked_at" WHERE "check_error" LIKE 'The repository is damaged%';--> statement-breakpoint
UPDATE "destinations" SET "created_by" = (SELECT "user_id" FROM "events" WHERE "type" = 'destination.saved' AND "events"."workspace_id" IS NOT DISTINCT FROM "destinations"."workspace_id" AND "data" ->> 'name' = "destinations"."name" ORDER BY "events"."id" LIMIT 1);--> statement-breakpoint
UPDATE "backup_copies" SET "damage" = 'possible' WHERE "status" = 'succeeded' AND "destination_id" IN (SELECT "id" FROM "destinations" WHERE "damaged_at" IS NOT NULL);--> statement-breakpoint
UPDATE "backup_copies" SET "damage" = 'found' WHERE "status" = 'failed' AND "backup_id" IN (SELECT "id" FROM "operations" WHERE "status" = 'succeeded');--> statement-breakpoint
UPDATE "backup_copies" SET "is_incomplete" = true WHERE "status" = 'succeeded' AND "backup_id" IN (SELECT "id" FROM "operations" WHERE "status" = 'failed' AND ("kind" = 'platform_backup' OR "error" NOT LIKE '% destinations failed.%'));
